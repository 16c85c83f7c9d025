"""Every rule that withholds an interval or a stop, each as a named check with its thresholds and its reason.

Kinds and methods only measure (`evidence`). What counts as enough is decided here:

    warm_up     too few rows for the model to say anything
    intervals   no interval for one parameter or combination, and the flag that says why
    stops       an interval, but one whose width is too unsteady to stop on
    doubts      an interval, but with a warning that the stream is not what its method assumes, and no stop
    lines       doubts about the straight line behind a `passive` estimate
"""
