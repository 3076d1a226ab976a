"""A DAG with its parameters: the effects that it implies, and the values of missing cells."""
