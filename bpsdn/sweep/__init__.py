"""Many runs over a grid of choices, with repeats and confidence intervals."""
