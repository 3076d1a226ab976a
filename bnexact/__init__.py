"""Exact posterior probabilities of the structural features of a Bayesian network."""
