"""From the columns of a row to the numbers that a model stores, and from those to a design matrix."""
