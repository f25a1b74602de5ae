"""The result folder, and the figures and verdict that go into it."""
