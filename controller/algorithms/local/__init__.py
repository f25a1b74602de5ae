"""`local`: Algorithm 1 with steps that each node adapts. See docs/explanation/local.md."""
