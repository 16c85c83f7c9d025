"""Every diagnostic. The kinds, the methods, `results.assumptions` and the rules only measure them.

A rule stops when the variance estimate happens to be low. So an estimate that is good enough for one interval may be
too unsteady to stop on, and a threshold that holds a stop is stricter than one that withholds the interval.
"""

from halfwidth.models.diagnostics.diagnostic import Diagnostic, Reason

_EXACT, _FLOATS, _FALSE_ALARMS = "The definition", "The precision of float64", "A chosen rate of false alarms"
_ON_PATHS = "The root and passive benchmarks"

# Is there anything to estimate?

HAS_FIT = Diagnostic(
    "has_fit",
    "Whether the model has 3 rows, and has not diverged",
    withholds=1,
    reason=Reason.NO_FIT,
    advice="Send rows, or see why it diverged.",
    source=_EXACT,
)
WARM_UP = Diagnostic(
    "warm_up",
    "The rows, averaged steps or batches so far. Each kind has a threshold of its own",
    withholds=10,
    reason=Reason.WARMING_UP,
)
IDENTIFIED = Diagnostic(
    "identified",
    "Whether the rows tell one value from another. A constant or collinear column, or an unseen level, does not",
    withholds=1,
    reason=Reason.NOT_IDENTIFIED,
    advice="Drop the column, or send rows in which it varies.",
    source=_EXACT,
)
LOST_COLUMNS = Diagnostic(
    "lost_columns",
    "The columns that rounding has made collinear, after a row that is enormous in several",
    passes="at most",
    withholds=0,
    reason=Reason.PRECISION_LOST,
    advice="Leave such rows out of a new model.",
    source=_FLOATS,
)
HAS_WEIGHT = Diagnostic(
    "has_weight", "Whether any row has a weight above 0", withholds=1, reason=Reason.NO_WEIGHT, source=_EXACT
)
VARIANCE = Diagnostic(
    "variance",
    "The variance of the rows, the residuals or the estimate. The threshold is what rounding alone would give",
    passes="above",
    withholds=0,
    reason=Reason.NO_VARIATION,
    advice="Send rows that vary. A constant, or an exact fit, has no interval.",
    source=_FLOATS,
)
SEPARATION = Diagnostic(
    "separation",
    "The effective events, or those of any parameter once the fit leaves under 1% of the outcome's variance",
    withholds=0.01,
    reason=Reason.SEPARATED,
    advice="Send rows with the other outcome, or drop the feature that separates them.",
)

# Do enough rows bear on it?

VARIED = Diagnostic(
    "varied",
    "The values that differ from the usual one. A mean of n rows needs n - 1 at most, and a share none",
    withholds=5,
    grows=True,
    reason=Reason.NO_VARIATION,
    holds=20,
)
MAY_BE_AMOUNTS = Diagnostic(
    "may be amounts",
    "Whether a column has held only the number 0, or only 1. It may be a share, or revenue with no sale yet",
    passes="at most",
    withholds=0,
    reason=Reason.NO_EVENT,
    advice="Send events as true and false.",
    source="Exact",
)
EFFECTIVE_ROWS = Diagnostic(
    "effective_rows",
    "The rows that carry the information on it. A level that was seen k times has k",
    withholds=2.5,
    grows=True,
    reason=Reason.FEW_ROWS,
    holds=10,
)
EFFECTIVE_EVENTS = Diagnostic(
    "effective_events",
    "The same, with each row weighted by its outcome's variance. For a rare outcome, about the events",
    withholds=1.5,
    grows=True,
    reason=Reason.FEW_EVENTS,
    holds=5,
)
TAIL_ROWS = Diagnostic("tail_rows", "The rows that are expected beyond a quantile", withholds=5, reason=Reason.FEW_ROWS)
WITHIN_SAMPLE = Diagnostic(
    "within_sample",
    "Whether a quantile's bounds lie within the values that have been seen",
    withholds=1,
    reason=Reason.FEW_ROWS,
    source=_EXACT,
)
WEIGHT_ESS = Diagnostic(
    "weight_ess",
    "Kish's effective number of rows, (sum w)^2 / sum w^2, since weights that have not come cannot be seen",
    holds=100,
    grows=True,
)
FEW_EVENTS = Diagnostic(
    "few events",
    "The events, or else the failures, of a share or a rare count. Its bounds then count independent rows, or labels",
    warns=5,
    warning="So few events cannot show whether they come in bursts, so the bounds for {names} take the {trials} for "
    "independent.",
    advice="If events come in bursts, set `min_n` to span several.",
)

# Is the tail light enough?

PARETO_K = Diagnostic(
    "pareto_k",
    "The shape of a generalised Pareto tail through the largest deviations times any weights, or Hill's less 0.15",
    passes="at most",
    holds=0.55,
    advice="Send more rows, or ask for `quantiles`.",
    source="No variance exists above 0.5; the margin is from the trust benchmark",
)
HEAVY_TAIL = Diagnostic(
    "heavy tail",
    "The Pareto shape, less its standard error. A regression's interval is never withheld for it",
    passes="at most",
    withholds=0.6,
    reason=Reason.HEAVY_TAIL,
    warns=0.5,
    warning="The tail of {names} is so heavy (Pareto k = {k:.2f}) that its variance may not exist, and the interval "
    "may miss.[ No rule will stop on it.] {remedy}",
    advice="Ask for `quantiles`. With weights, make them more even.",
    source="No variance exists above 0.5; the margin is from the trust benchmark",
)

# Are they worth enough independent ones?

ESS = Diagnostic(
    "ess",
    "The effective sample size, less LASER's bias. For an interval, n / 4 will do, and so will the chains' means",
    withholds=20,
    grows=True,
    reason=Reason.DEPENDENT,
    holds=50,
)
LOCAL_ESS = Diagnostic(
    "local_ess",
    "The same, where the information lies in a few runs of neighbouring rows",
    withholds=2.5,
    grows=True,
    reason=Reason.DEPENDENT,
    holds=10,
)
TAIL_EVENTS = Diagnostic(
    "tail_events",
    "The independent rows that those beyond a quantile are worth. One excursion of a queue is one",
    withholds=4,
    grows=True,
    reason=Reason.FEW_BURSTS,
    holds=25,
)
BURSTS = Diagnostic(
    "bursts",
    "The batches whose mean differs from the usual one",
    withholds=5,
    grows=True,
    reason=Reason.FEW_BURSTS,
    holds=20,
)
SHARED_BATCHES = Diagnostic(
    "shared_batches",
    "The independent batches that a combination's are worth, where its terms share a cycle, a shift or their noise",
    withholds=8,
    grows=True,
    reason=Reason.DEPENDENT,
    holds=25,
)
UNITS = Diagnostic("units", "The units so far", withholds=6, reason=Reason.FEW_UNITS, advice="Send more units.")
EFFECTIVE_UNITS = Diagnostic(
    "effective_units",
    "The units that carry the information on it",
    withholds=3,
    grows=True,
    reason=Reason.FEW_UNITS,
    holds=20,
    advice="Send more units.",
)
EFFECTIVE_CHAINS = Diagnostic(
    "effective_chains",
    "The chains that carry the information on it, where they disagree or their means give the variance",
    withholds=1.5,
    reason=Reason.FEW_CHAINS,
    holds=20,
    advice="Run the chains for longer, or run more of them.",
)
CHAIN_LENGTH = Diagnostic(
    "chain_length",
    "The rows of a typical chain. Many chains that have only just begun agree on their start",
    holds=10,
    grows=True,
    advice="Run the chains for longer. For a few rows of each replication, use `cluster`.",
)

# Has a quantile regression found its line?

IMBALANCE = Diagnostic(
    "imbalance",
    "The z-score of the sampled rows' gradient, for the parameter or for the line as a whole",
    passes="at most",
    withholds=4.5,
    reason=Reason.ORDERED,
    advice="Shuffle the rows, or use `window`.",
)
CONFIRMED_INFORMATION = Diagnostic(
    "confirmed_information",
    "The share of the gathered information that the sampled rows still show. It falls after a flat start",
    withholds=0.02,
    reason=Reason.ORDERED,
    advice="Shuffle the rows, or use `window`.",
)
TIES = Diagnostic(
    "ties",
    "Whether tied values, and not the number of rows, set a quantile's width",
    passes="at most",
    warns=0,
    warning="{text}",
    advice="Set no target below the step between values.",
)

# Can a path be trusted?

PATH_BATCHES = Diagnostic(
    "path_batches",
    "The batches of `batch_means` that are not empty",
    withholds=2,
    grows=True,
    reason=Reason.WARMING_UP,
    holds=10,
    source=_ON_PATHS,
)
MISSED_VARIANCE = Diagnostic(
    "missed_variance",
    "The share of a root's variance that batches miss, since the iterates stay correlated for longer",
    passes="below",
    holds=0.8,
    advice="Take more steps, or larger ones.",
    source=_ON_PATHS,
)
MEAN_VALUE = Diagnostic(
    "mean_value",
    "The z-score of a path's mean value or gradient. At the root they cancel",
    passes="at most",
    withholds=3.5,
    reason=Reason.NO_ROOT_YET,
    advice="Take more steps, or larger ones.",
    source=_ON_PATHS,
)
HAS_VALUES = Diagnostic(
    "has_values",
    "Whether there is a Jacobian for the method `newton`",
    withholds=1,
    reason=Reason.NO_VALUES,
    advice="Send gradients, or use `random_scaling`.",
    source=_EXACT,
)
SLOPE_EVIDENCE = Diagnostic(
    "slope_evidence",
    "The mean squared t of a path's Jacobian, over what a random walk would seldom pass",
    withholds=1,
    holds=2,
    reason=Reason.SMALL_STEP,
    advice="Take more steps, or larger ones.",
    source="Dickey and Fuller's 1% point, and the root benchmark",
)
SLOPE_VARIANCE = Diagnostic(
    "slope_variance",
    "The squared relative error of a path's Jacobian in its slowest direction, more if sparse and less if symmetric",
    passes="at most",
    withholds=0.5,
    reason=Reason.SMALL_STEP,
    holds=0.06,
    warns=0.15,
    warning="The step is too small for the path to show its slope well, so the intervals are widened, and may still "
    "miss. Take more steps, or larger ones.",
    advice="Take more steps, or larger ones.",
    source=_ON_PATHS,
)
SLOW_DIRECTION = Diagnostic(
    "slow_direction",
    "The error of a Hessian in its least known direction, over 2.2 times the usual curvature, unless its own is clear",
    passes="at most",
    withholds=1,
    reason=Reason.SLOW_DIRECTION,
    holds=0.3,
    advice="Scale or decorrelate the features, or take more steps.",
    source=_ON_PATHS,
)
PATH_LENGTH = Diagnostic(
    "path_length",
    "The steps in use for the method `newton`. A shorter path's slope often seems well known by chance",
    holds=1000,
    grows=True,
    advice="Take more steps.",
    source=_ON_PATHS,
)
RARER_SIGNS = Diagnostic(
    "rarer_signs",
    "About how many of a path's values have the rarer sign, or are not 0. For even signs, all count",
    withholds=25,
    reason=Reason.FEW_EVENTS,
    holds=200,
    grows=True,
    advice="Take more steps.",
    source=_ON_PATHS,
)
UPHILL = Diagnostic(
    "uphill",
    "The z-score of the least eigenvalue of a path's Hessian",
    withholds=-3,
    reason=Reason.DOWNHILL,
    advice="Send each gradient with the point at which it was taken.",
    source=_FALSE_ALARMS,
)
BEND = Diagnostic(
    "bend",
    "The squared z-score of a parabola through a path's values, over its 1% point, if it moves the root by an error",
    passes="at most",
    holds=1,
    warns=1,
    warning="The step is too large: the path wanders so far that the function is not straight across it. The estimates "
    "and the intervals allow for that, but only roughly. Take smaller steps.",
    advice="Take smaller steps.",
    source=_ON_PATHS,
)
BEND_BIAS = Diagnostic(
    "bend_bias",
    "Where there is a bend: by how many standard errors it moves the root",
    passes="at most",
    withholds=2.5,
    reason=Reason.LARGE_STEP,
    advice="Take smaller steps.",
    source=_ON_PATHS,
)
RELAXATIONS = Diagnostic(
    "relaxations",
    "For the plain average of `iterates`: how often they have forgotten where they were. A random walk shows about 4",
    withholds=12,
    holds=35,
    reason=Reason.SMALL_STEP,
    advice="Take more steps or larger ones, or send the gradients.",
    source=_ON_PATHS,
)
PULL = Diagnostic(
    "pull",
    "For the plain average of `iterates`: twice the root of their number, over their autocorrelation time",
    passes="at most",
    warns=2,
    warning="The step is so large that the average is biased, unless the cost is nearly quadratic. Take smaller steps, "
    "or send the gradients, which show whether it is.",
    advice="Take smaller steps, or send the gradients.",
    source=_ON_PATHS,
)
EFFECTIVE_BATCHES = Diagnostic(
    "effective_batches",
    "The independent batches that a passive model's are worth. For an interval, a quarter of their number will do",
    withholds=10,
    grows=True,
    reason=Reason.DEPENDENT,
    holds=50,
    source=_ON_PATHS,
)
SLOPE_ERROR = Diagnostic(
    "slope_error",
    "The squared relative error of a passive model's slope. A line that may be flat may have its root anywhere",
    passes="below",
    withholds=0.25,
    reason=Reason.UNSUPPORTED,
    source=_ON_PATHS,
)
NONLINEARITY = Diagnostic(
    "nonlinearity",
    "The largest z-score of the signs that a passive model's gradient is not straight",
    passes="at most",
    warns=3.5,
    warning="The cost is not quadratic where the points were sampled, so the estimate may be biased and the interval "
    "may miss. Sample nearer to /point, or use a larger batch_size and a smaller bandwidth{place}.",
    advice="Sample nearer to /point.",
    source=_ON_PATHS,
)
LINE_BIAS = Diagnostic(
    "line_bias",
    "Where it is not straight: the bias in half standard errors, or the change of slope in tenths",
    passes="below",
    withholds=1,
    reason=Reason.BIASED,
    advice="Sample nearer to /point.",
    source=_ON_PATHS,
)
EXTRAPOLATION = Diagnostic(
    "extrapolation",
    "The squared Mahalanobis distance of the estimate from the weighted points, less the dimension",
    passes="at most",
    holds=8,
    warns=8,
    warning="The estimate lies outside the points that carry the kernel's weight, so it is an extrapolation{place}.",
    advice="Sample nearer to the estimate.",
    source=_ON_PATHS,
)
CURVATURE = Diagnostic(
    "curvature",
    "The smallest eigenvalue of the inverse slope, over its largest entry. The gradient is 0 at a saddle too",
    holds=-1e-9,
    warns=-1e-9,
    warning="The cost does not curve upwards in every direction here, so this stationary point may not be a "
    "minimum{place}.",
    advice="Start elsewhere.",
    source=_FLOATS,
)

# Is a function of the parameters well behaved?

DEFINED = Diagnostic(
    "defined",
    "Whether an expression has a finite value and slope at the estimates",
    withholds=1,
    reason=Reason.UNDEFINED,
    advice="Look for a division by 0.",
    source=_EXACT,
)
CLEAR_OF_EDGES = Diagnostic(
    "clear_of_edges",
    "Whether the interval of each denominator, and of each argument of a function such as log, leaves 0 out",
    withholds=1,
    reason=Reason.NEAR_AN_EDGE,
    source=_EXACT,
)
MONOTONE = Diagnostic(
    "monotone",
    "Whether an expression neither peaks nor dips within its parameters' intervals",
    withholds=1,
    reason=Reason.TURNS_BACK,
    source=_EXACT,
)

# Is the stream what the interval assumes? These names are the keys of `doubts`.

CHAINS = Diagnostic(
    "chains",
    "The farthest chain's t statistic, in its mean, ranks or folded ranks, over the critical value at 0.1%",
    passes="at most",
    holds=1,
    warns=1,
    warning="The chains disagree on {names}: {subject} far from the median chain{how}. The intervals allow for "
    "that[, and no rule will stop on them]. Look for a chain that is stuck, or use a longer `burn_in`.",
    advice="Look for a stuck chain, or use a longer `burn_in`.",
    source=_FALSE_ALARMS,
)
FEW_ROWS = Diagnostic(
    "few rows",
    "The rows of a mean, which from 5 on are taken for independent until they can show otherwise",
    holds=10,
    grows=True,
    warns=10,
    warning="So few rows cannot show whether they depend on each other. They were taken for independent.",
)
DEPENDENCE = Diagnostic(
    "dependence",
    "The factor by which a method for independent rows understates the variance, if that is significant at 0.1%",
    passes="at most",
    holds=1.25,
    warns=1.25,
    warning="The rows are not independent, as `{method}` assumes, so its intervals for {names} are too narrow, by a "
    "factor of {factor:.1f} or more.[ No rule will stop on them.] {remedy}",
    advice="Use the method `laser`.",
    source="A 95% interval then covers 92%",
)
SHORT_BATCHES = Diagnostic(
    "short batches",
    "The effective sample size of a mean, under the methods `batch_means` and `random_scaling`, if under a tenth of n",
    holds=100,
    warns=100,
    warning="The series remembers for too long for `{method}`, so its intervals for {names} may be too narrow. If the "
    "rows are an optimiser's iterates, send them to a model of the kind `iterates`.",
    advice="Use the method `laser`, or the kind `iterates`.",
    source="Five for each batch",
)
DISPERSION = Diagnostic(
    "dispersion",
    "The same factor, for the method `model`",
    passes="at most",
    holds=1.25,
    warns=1.25,
    warning="The rows vary more than the family allows, so `model`'s intervals for {names} are too narrow, by a "
    "factor of {factor:.1f} or more.[ No rule will stop on them.] Use the default method.",
    advice="Use the default method.",
    source="A 95% interval then covers 92%",
)
SLOW_COMPONENT = Diagnostic(
    "slow component",
    "The p-value of a test that the batch variance has levelled off as batches grow, times the number of parameters",
    holds=0.2,
    warns=0.005,
    warning="The variance of {names} has not levelled off as batches grow, so the series has a slow component or long "
    "memory. The interval is widened for that, and may still be too narrow.[ No rule will stop on it.] Send more rows.",
    source=_FALSE_ALARMS,
)
STUCK = Diagnostic(
    "stuck",
    "For how long a series has held one value, over the longest earlier run or over 5 rows",
    passes="below",
    holds=4,
    warns=4,
    warning="For {names}, {subject} stuck: the last {rows:,} rows or more have one value. That makes an interval too "
    "narrow.[ No rule will stop on it.] Look at the producer.",
    advice="Look at the producer.",
)
DRIFT = Diagnostic(
    "drift",
    "The p-value of a CUSUM test, times the number of parameters",
    holds=0.01,
    warns=0.01,
    warning="Drift in {names}: the rows before and after about row {row:,.0f}{whose} disagree, so an estimate from "
    "all of them describes neither.[ No rule will stop on it.] {remedy}",
    advice="Use `window`, or add the cause as a feature.",
    source=_FALSE_ALARMS,
)
START = Diagnostic(
    "start",
    "The t statistic of a mean's first rows against its last half, over its critical value at 0.1%",
    passes="at most",
    holds=1,
    warns=1,
    warning="The start of the series disagrees with the rest for {names}, so the mean may be biased. {remedy}",
    advice='Use `"burn_in": "auto"`.',
    source=_FALSE_ALARMS,
)
SETTLED = Diagnostic(
    "settled",
    "With `burn_in` auto: the t of the first rows against the last half, or the bias left in chains, over its limit",
    passes="at most",
    withholds=1,
    reason=Reason.UNSETTLED,
    advice="Send more rows. A queue that is overloaded, or a trend, never settles.",
    source=_FALSE_ALARMS,
)
TESTABLE = Diagnostic(
    "testable",
    "With `burn_in` auto: the rows in use of a typical chain. Fewer could not show a warm-up",
    withholds=32,
    grows=True,
    reason=Reason.SHORT_CHAINS,
)
ESS_AFTER_WARM_UP = Diagnostic(
    "ess_after_warm_up",
    "With `burn_in` auto, while over a quarter of the rows are left out: the effective sample size",
    holds=200,
    grows=True,
    source="Queues, whose calm stretches a cut may pick",
)
TREND_LEFT = Diagnostic(
    "trend_left",
    "With `burn_in` auto, while over a quarter of the rows are left out: the p-value of `drift`",
    holds=0.3,
    advice="Send more rows. A trend that flattens can look like a warm-up that has ended.",
    source="Series that grow as log(t)",
)
NO_STEADY_STATE = Diagnostic(
    "no steady state",
    "With `burn_in` auto: whether the rows are worth too few independent ones for an interval",
    passes="at most",
    warns=0,
    warning="For {names}, the series has not settled, or needs more rows to show that it has.",
    source=_EXACT,
)
SORTED = Diagnostic(
    "sorted",
    "Whether a regression's rows, which drift or are very dependent, come in order of their target",
    passes="at most",
    holds=0,
    warns=0,
    warning="The rows seem to be sorted by the target. That makes the intervals far too wide, can bias the "
    "estimates[, and holds back any stop]. Shuffle the rows, and send them to a new model.",
    advice="Shuffle the rows.",
    source=_EXACT,
)

# Can the segments be compared?

CHANGING_SHARES = Diagnostic(
    "changing shares",
    "Whether the segments' shares of the rows change, or go with the level. That reweights or widens a comparison",
    passes="at most",
    warns=0,
    warning="The segments' shares of the rows have changed over time, or their level has. So {names} {effect}.",
    advice="If the interval stays too wide, use `window`, or a new model from the last change on.",
    source=_FALSE_ALARMS,
)
TABLE_ORDER = Diagnostic(
    "table order",
    "Whether the segments' shares change from one round of a table of events to the next, as from day to day",
    passes="at most",
    holds=0,
    warns=0,
    warning="The segments' shares change along the table. If the rate changes too, {names} is confounded with that, as "
    "in Simpson's paradox.[ No rule will stop on it.] Use a regression with the day, or the stratum, as a feature.",
    advice="Use a regression with the day as a feature.",
    source=_FALSE_ALARMS,
)
SPLIT = Diagnostic(
    "split",
    "The sequential p-value of the segments' counts against `compare.split`",
    holds=0.001,
    warns=0.001,
    warning="Sample ratio mismatch: the {counted} are split {found}, where `split` plans {planned}. Whatever loses or "
    "misplaces them may bias every comparison.[ No rule will stop.]",
    advice="Look at how units are assigned and logged.",
    source=_FALSE_ALARMS,
)
BALANCE = Diagnostic(
    "balance",
    "The least p-value of a difference between two segments in a column of `compare.adjust`",
    holds=1e-4,
    warns=1e-4,
    warning="The segments differ in {column}, which `adjust` takes for a column that they cannot affect. So the "
    "adjustment may bias {names}.[ No rule will stop on it.]",
    advice="Adjust only for what was measured before the assignment.",
    source=_FALSE_ALARMS,
)
UNMARKED_UNITS = Diagnostic(
    "unmarked units",
    "Whether a ratio's rows are events, of which a segment can change the number, and `compare.units` is not given",
    passes="at most",
    warns=0,
    warning="The rows seem to be events, so {names} was not adjusted. Name {column} in `compare.units`.",
    advice="Give `compare.units`.",
    source=_EXACT,
)

# What a rule asks besides.

MIN_N = Diagnostic(
    "min_n", "The rows so far, or their frequencies. The rule's `min_n` sets the threshold", holds=100, grows=True
)
LEVELS = Diagnostic(
    "levels",
    "The segments so far, or the levels of a column that learns them, if the rule names no `parameters`",
    holds=2,
    advice="Send a second level, or name the rule's `parameters`.",
    source=_EXACT,
)
FIRST_STAGE = Diagnostic(
    "first_stage",
    "The rows of a segment, before `best` compares it with another",
    withholds=20,
    reason=Reason.FEW_ROWS,
    grows=True,
    source="Kim and Nelson",
)
ESS_TO_ELIMINATE = Diagnostic(
    "ess_to_eliminate",
    "The effective sample size of two dependent segments together. A queue's calm stretch overstates a small one",
    holds=400,
    grows=True,
    source="Races between queues",
)
CALM_STRETCH = Diagnostic(
    "calm_stretch",
    "For a decision: an interval's reach over its distance from the value, times 400 / ESS or (n / ESS)^2 if less",
    passes="at most",
    holds=1,
    advice="Send more rows. A short stretch of a dependent series may be calmer than the rest.",
    source="Decisions on queues",
)
ESS_TARGET = Diagnostic(
    "ess_target",
    "The effective sample size. The rule's `ess` sets the threshold",
    holds=400,
    grows=True,
    source="The rule",
)
RHAT = Diagnostic(
    "rhat",
    "R-hat, which needs two chains. The rule's `rhat` sets the threshold",
    passes="at most",
    holds=1.01,
    advice="Run the chains for longer.",
    source="The rule",
)
CONFIRMATION = Diagnostic(
    "confirmation",
    "The half-width over its target: below 10,000 rows of a series as it was at n / 1.8, and with few events for all n",
    passes="at most",
    holds=1,
    advice="Send more rows. If they are independent, give the rule the method `sandwich`.",
)
ANTITHETIC = Diagnostic(
    "antithetic",
    "The half-width over its target at an ESS of n, up to 10,000 rows. Unlabelled chains look better than independent",
    passes="at most",
    holds=1,
    advice="Declare `chain` if there are several series, or send more rows.",
)
LUCKY_WINDOW = Diagnostic(
    "lucky_window",
    "An upper confidence bound on the half-width, over its target. Among many windows, one is narrow by chance",
    passes="at most",
    holds=1,
    advice="Use a longer `window`.",
    source="The k-th window's share of errors, 1 / (k (k + 1))",
)
CONTRADICTED = Diagnostic(
    "contradicted",
    "The p-value of the estimate's move since the stop, times the number of watched parameters",
    warns=0.001,
    warning="The rows since the stop contradict it for {names}. The stop stays as it was, but see the present "
    "intervals before you rely on it.",
    advice="See the present intervals.",
    source=_FALSE_ALARMS,
)
