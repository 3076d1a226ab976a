"""The sweep that skips negligible steps."""
