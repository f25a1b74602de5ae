"""Records in; checks and a summary out. Nothing here reads a file or a clock."""
