"""The built-in run-length engines."""
