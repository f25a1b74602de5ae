"""`--algorithm fast`: the method of multipliers, on a few paths per session."""
