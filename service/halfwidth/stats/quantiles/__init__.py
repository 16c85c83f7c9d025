"""Plain quantiles: a bounded summary of a distribution, and the counts from which their errors follow."""
