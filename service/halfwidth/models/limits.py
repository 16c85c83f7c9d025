"""Bounds on a model and on what one request may ask. docs/operations.md lists them."""

PARAMETERS = 512
WIDE_FEATURES, WIDE_PARAMETERS = 10_000, 30_000  # of a mean
LEVELS, DEFAULT_LEVELS = 500, 20  # the second is of those that are learnt
CHAINS = 256
SEGMENTS, TRACED_SEGMENTS = 1000, 12  # the second is of those that the history follows
COVARIATES = 20
MEMBERS = 20  # of a rule, at all depths
TIMED_UNITS = 2**16  # whose first times are remembered
QUANTILES = 100
DERIVED = 100
EXPRESSION_LENGTH, FORMULA_LENGTH = 2000, 20_000
SHORTEST_WINDOW = 20
COPIES = 1000
NAME_LENGTH = 256
STATE_BYTES, WIDE_STATE_BYTES = 128 * 2**20, 256 * 2**20  # the second is for a wide mean, and for all segments
# Sums of fourth powers of anything up to this stay finite.
MAGNITUDE = 1e60
FREQUENCY = 10**12
PREDICTIONS = 10_000
WAITING_NUMBERS, WAITING_NUMBERS_OF_SEGMENTS = 2**22, 2**21  # in the rows of a block
NEVER = 2**53  # as a count of rows
