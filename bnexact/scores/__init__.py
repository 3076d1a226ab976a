"""Coded columns in, local scores out."""
