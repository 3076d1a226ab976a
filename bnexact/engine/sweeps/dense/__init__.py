"""The sweep that takes every step, in plain doubles."""
