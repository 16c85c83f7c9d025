"""From a user's spec to an estimator, with every check that needs both."""

from typing import Any

from halfwidth.models import limits
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cost import cost_of
from halfwidth.models.errors import InvalidError, listed, shown, suggestion, too_much_state
from halfwidth.models.kinds import KINDS
from halfwidth.models.results.segments.parameters import parameters_of
from halfwidth.models.rules.validity import check_rule
from halfwidth.models.spec.common import Spec
from halfwidth.models.spec.fields import require_distinct, validate

_FEWEST_SEGMENTS = 2


def spec_types() -> list[type[Spec]]:
    return list(dict.fromkeys(spec_type for spec_type, _ in KINDS.values()))


def takes_features(kind: object) -> bool:
    return isinstance(kind, str) and kind in KINDS and "features" in KINDS[kind][0].model_fields


def as_stored(spec: dict[str, Any]) -> dict[str, Any]:
    """Of a released format."""
    return KINDS[kind][0].as_stored(spec) if isinstance(kind := spec.get("kind"), str) and kind in KINDS else spec


def build(data: object) -> Estimator[Any]:
    if not isinstance(data, dict):
        raise InvalidError('A spec is a JSON object, such as {"kind": "mean"}.')
    kind = data.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InvalidError(
            f"kind is {shown(kind)}, but must be one of {listed(list(KINDS))}.{suggestion(str(kind), KINDS)}"
        )
    spec_type, make = KINDS[kind]
    estimator = make(validate(spec_type, data))
    if isinstance(window := estimator.roles.window, int) and window < estimator.shortest_window:
        raise InvalidError(
            f"window is {window:,}, but so wide a model needs at least {estimator.shortest_window:,} rows."
        )
    if len(estimator.names) > limits.PARAMETERS and not estimator.is_wide:
        raise InvalidError(
            f"The model would have {len(estimator.names)} parameters, and the limit is {limits.PARAMETERS}. "
            "Use fewer features, levels or quantiles."
        )
    try:
        # A weight, an exposure or a label may be a feature too.
        measured = (
            column for column in estimator.intake.inputs if column.domain in ("real", "binary", "share", "count")
        )
        require_distinct("The columns", (column.name for column in measured))
        require_distinct("The parameters' names", estimator.names)
    except ValueError as error:
        raise InvalidError(f"{error}.") from None
    cost = cost_of(estimator)
    if not estimator.is_wide and (size := cost.arrays + cost.waiting) > limits.STATE_BYTES:
        raise too_much_state(size, limits.STATE_BYTES)
    if estimator.roles.by and estimator.most_segments < _FEWEST_SEGMENTS:
        raise InvalidError(
            f"Not even {_FEWEST_SEGMENTS} segments of this size fit in {limits.WIDE_STATE_BYTES // 2**20} MiB. Use "
            "fewer parameters, quantiles or copies."
        )
    if estimator.spec.derived:
        estimator.require_joint()
    parameters = parameters_of(estimator)
    if estimator.spec.stop:
        check_rule(parameters, estimator.spec.stop)
    return estimator
