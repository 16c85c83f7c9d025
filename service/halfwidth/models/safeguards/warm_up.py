"""When a model has too few rows to give any interval."""

FEWEST_TO_FIT = 3  # below this there is not even an estimate
FEWEST_REPLICATIONS, FEWEST_ROWS = 5, 10
SPARE_ROWS = 5  # beyond a regression's number of parameters
FEWEST_ROOT_ITERATES = 30
FEWEST_BATCHES, SPARE_BATCHES = 20, 10  # the spare ones are beyond the dimension


def mean_is_warming_up(rows: int, *, is_plain: bool) -> bool:
    """A handful of rows with no labels and no weights are most likely replications, and get Student's interval."""
    return rows < (FEWEST_REPLICATIONS if is_plain else FEWEST_ROWS)


def too_short_for_lags(rows: int) -> bool:
    """So few rows say almost nothing about their own dependence or their shape."""
    return rows < FEWEST_ROWS


def regression_is_warming_up(rows: int, parameters: int) -> bool:
    """The residuals need some degrees of freedom."""
    return rows < max(FEWEST_ROWS, parameters + SPARE_ROWS)


def average_is_warming_up(iterates: int) -> bool:
    """Plain SGD averages only the steps after its burn-in, and a step may take many rows."""
    return iterates < FEWEST_ROWS


def root_is_warming_up(iterates: int) -> bool:
    """Batch means needs more iterates than batches."""
    return iterates < FEWEST_ROOT_ITERATES


def passive_is_warming_up(batches: int, dimension: int) -> bool:
    """Each jackknife replicate has to fit a line in all the dimensions."""
    return batches < max(FEWEST_BATCHES, dimension + SPARE_BATCHES)


def stretches_cover(rows_in_them: int, rows: int) -> bool:
    """A model from format 1 has them only for the rows since. They say nothing of it until those are the most."""
    return rows >= rows_in_them > rows / 2 and rows_in_them >= FEWEST_ROWS
