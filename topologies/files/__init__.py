"""Where scenarios come from: their own files, other tools' files, and built-in names."""
