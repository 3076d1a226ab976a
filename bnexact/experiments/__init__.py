"""The paper's experiments, run live."""
