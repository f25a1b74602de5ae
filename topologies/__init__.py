"""Scenarios: networks, sessions, utilities and events."""
