"""The optimum and the paper's bounds."""
