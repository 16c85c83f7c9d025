"""The types of a spec's fields, and the wording of what is wrong with one."""

from collections import Counter
from collections.abc import Iterable
from numbers import Real
from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from halfwidth.models import limits
from halfwidth.models.encoding.spelling import MISSING, spelling
from halfwidth.models.errors import InvalidError, listed, shown, suggestion

Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH)]
Source = Annotated[str, Field(min_length=1, max_length=limits.EXPRESSION_LENGTH)]
FormulaText = Annotated[str, Field(min_length=1, max_length=limits.FORMULA_LENGTH)]
Positive = Annotated[float, Field(gt=0, le=limits.MAGNITUDE)]
Number = Annotated[float, Field(ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Tau = Annotated[float, Field(ge=1e-6, le=1 - 1e-6)]
Count = Annotated[int, Field(ge=0, le=10**15)]
Vector = Annotated[list[Number], Field(max_length=limits.PARAMETERS)]


def _spelled(label: object) -> object:
    if isinstance(label, str) and label.strip().lower() in MISSING:
        raise ValueError(f"in a row, {shown(label)} stands for a missing value, so no segment can have that label")
    return spelling(label) if isinstance(label, str | Real) else label


Label = Annotated[Name, BeforeValidator(_spelled, json_schema_input_type=str | float | bool)]  # of a segment


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def require_distinct(what: str, values: Iterable[object]) -> None:
    if repeated := [value for value, count in Counter(values).items() if count > 1]:
        raise ValueError(f"{what} must be distinct, but {listed(repeated)} occurs more than once")


def check_level(level: float) -> float:
    if not 0 < level < 1:
        hint = f" Did you mean {level / 100:.10g}?" if 1 < level < 100 else " The usual one is 0.95."
        raise InvalidError(f"level is {level:g}, but must lie strictly between 0 and 1.{hint}")
    return level


_Model = TypeVar("_Model", bound=BaseModel)


def validate(model: type[_Model], data: object) -> _Model:
    """Validate with pydantic, and word its complaints for the user."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        complaints = [describe(item, model.model_fields) for item in error.errors(include_url=False)[:5]]
        raise InvalidError(" ".join(complaints)) from None


def describe(error: ErrorDetails, fields: Iterable[str] = ()) -> str:
    parts = [str(part)[:60] for part in error["loc"] if not str(part).startswith("(")]
    where = ".".join(parts)
    if error["type"] == "extra_forbidden":
        return f"Unknown field {shown(where)}." + (suggestion(where, fields) if len(parts) == 1 else "")
    if error["type"] == "missing":
        return f"The field {shown(where)} is required."
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] not in ("value_error", "too_long"):
        message += f", not {shown(error['input'])}"
    return (f"{where}: {message}" if where else message) + ("" if message.endswith((".", "?")) else ".")
