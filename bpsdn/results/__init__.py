"""A result's folder, written and read."""
