"""Gibbs sampling for tables too wide to sum, or with gaps. Each step is an exact sum."""
