"""ArviZ's and xarray's draws become columns, with ArviZ's names."""

from itertools import product
from typing import Any

_SAMPLE = ("chain", "draw")
MARK = "draws__"  # a column that says that the column `chain` is to be heeded, whatever the spec declares


def as_table(data: Any) -> Any:
    """Anything else is returned as it is. The chains take turns, so that a rule sees them all from the start."""
    if type(data).__module__.partition(".")[0] not in ("arviz", "xarray"):
        return data
    draws = getattr(data, "posterior", data)
    draws = draws.unstack("sample") if "sample" in getattr(draws, "dims", ()) else draws  # as arviz.extract has them
    variables = dict(draws.data_vars) if hasattr(draws, "data_vars") else {getattr(draws, "name", None): draws}
    if not variables or not all(set(_SAMPLE) <= set(getattr(each, "dims", ())) for each in variables.values()):
        if set(getattr(draws, "dims", ())) & set(_SAMPLE) or not hasattr(draws, "dims") or not variables:
            raise ValueError("Draws need a posterior whose variables all have the dimensions chain and draw.")
        return data
    import numpy

    columns = {name: numpy.tile(draws[name].values, draws.sizes["draw"]) for name in _SAMPLE[:1]}
    columns[MARK] = numpy.ones(len(columns["chain"]), bool)
    for name, variable in variables.items():
        ordered = variable.transpose("draw", "chain", ...)
        values = ordered.values.reshape(len(columns["chain"]), -1)
        for labels, column in zip(product(*(ordered[dim].values for dim in ordered.dims[2:])), values.T, strict=True):
            columns[f"{name or 'value'}[{', '.join(map(str, labels))}]" if labels else str(name or "value")] = column
    return columns
