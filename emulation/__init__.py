"""Runs a controller on a simulated or an emulated network, and yields records."""
