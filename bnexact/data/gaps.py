"""What is done about a table's missing cells."""

OFFER_TO_IMPUTE = "bnexact.estimate(table) imputes them and uses every row."
# The key in DataFrame.attrs for the number of rows that missing="drop" left out.
ROWS_DROPPED = "bnexact_rows_dropped"
