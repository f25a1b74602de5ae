"""Flows by destination, for problems with too many sessions to give each its own paths."""
