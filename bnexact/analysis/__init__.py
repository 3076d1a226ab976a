"""`analyze`: the choices that it makes, the average over resamples, and the report."""
