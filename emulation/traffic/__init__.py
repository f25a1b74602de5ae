"""Senders and receivers. They know nothing of the controller."""
