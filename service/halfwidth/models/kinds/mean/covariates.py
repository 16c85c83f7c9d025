"""The columns that `compare.adjust` needs the means of, beside the features."""

from collections.abc import Sequence

from halfwidth.models.encoding.columns import Column
from halfwidth.models.encoding.intake import Intake, Step
from halfwidth.models.errors import InvalidError, listed
from halfwidth.models.language.expressions import Call, Expression, Name
from halfwidth.models.spec.common import Compare

_UNITS = "(units)"


def covariates(compare: Compare | None, features: Sequence[Column]) -> tuple[Intake, dict[str, Expression]]:
    """The columns to add, and each covariate's mean in terms of theirs.

    A segment may well change how many rows a unit has. So with `compare.units`, only the rows that it marks count.
    """
    names = (compare and compare.adjust) or []
    if categorical := [column.name for column in features if column.levels and column.name in names]:
        raise InvalidError(f"compare.adjust takes numeric columns, and {listed(categorical)} is categorical.")
    if not (compare and compare.units and names):
        added = [column for name in names if (column := Column(name, is_feature=True)) not in features]
        return Intake.of(added), {name: Name(name) for name in names}
    mark, marked = Name(compare.units), {name: f"({name} of units)" for name in names}
    steps = [Step(Column(marked[name]), Call("*", (Name(name), mark))) for name in names]
    inputs = tuple(Column(name, is_feature=True) for name in names)  # the mark is read among the roles' columns
    means: dict[str, Expression] = {name: Call("/", (Name(marked[name]), Name(_UNITS))) for name in names}
    return Intake(inputs, (*steps, Step(Column(_UNITS), mark))), means
