"""What follows from a DAG and the rows: effects, predictions, parameters and values for gaps."""
