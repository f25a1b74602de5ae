"""The page that shows a run as it happens, or plays a stored one back."""
