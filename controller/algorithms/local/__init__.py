"""`local`: Algorithm 1 with steps that each node adapts. docs/local.md gives the argument."""
