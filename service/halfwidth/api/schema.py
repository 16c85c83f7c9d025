"""The OpenAPI document. Routes read their own bodies, for speed and for better errors, and declare them here."""

import json
from typing import Annotated, Any, Self

from fastapi import FastAPI, Path, Query
from fastapi.openapi.utils import get_openapi
from pydantic import ConfigDict, Field, TypeAdapter, model_validator

from halfwidth.api import problems
from halfwidth.ingest import body
from halfwidth.models import limits
from halfwidth.models.build import spec_types
from halfwidth.models.spec.fields import Source, Strict
from halfwidth.models.spec.rule import Rule
from halfwidth.models.stored.snapshot import Snapshot
from halfwidth.store import keys
from halfwidth.store.receipts import KEY_LENGTH
from halfwidth_client.results import Update

Name = Annotated[str, Path(examples=["delays"], json_schema_extra={"pattern": keys.NAME_PATTERN})]
Level = Annotated[float, Query(description="The confidence level, between 0 and 1.")]
Method = Annotated[str | None, Query(description="One of the model's `methods`. By default, the first.")]


class ContrastRequest(Strict):
    """A linear combination of parameters, or any function of them that `derived` takes."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"weights": {"origin[T.JFK]": 1, "origin[T.LGA]": -1}}]})

    weights: Annotated[dict[str, float], Field(max_length=limits.PARAMETERS)] | None = None
    expression: Source | None = Field(None, examples=["exp(hour)"])
    level: float | None = None
    method: str | None = None

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        if (self.weights is None) == (self.expression is None):
            raise ValueError("a contrast needs 'weights' or an 'expression', and not both")
        return self

    @property
    def wanted(self) -> dict[str, float] | str:
        return self.expression or self.weights or {}


_HOUR = {"name": "hour", "estimate": 0.1024, "std_error": 0.0016, "lower": 0.0993, "upper": 0.1055}
_HOUR |= {"half_width": 0.0031, "status": "ok", "ess": 119500.0}
_EXAMPLES: dict[str, Any] = {
    "Receipt": {"accepted": 998, "skipped": 2, "n": 5998, "stopped": False},
    "Intervals": {"model": "delays", "n": 120000, "status": "ok", "method": "laser", "level": 0.95}
    | {"warnings": [], "parameters": [_HOUR], "diagnostics": {}},
    "StopStatus": {"stopped": False, "reason": None, "stopped_at": None, "n": 120000, "estimated_n": 288300}
    | {
        "rule": {"half_width": 0.002, "parameters": ["hour"]},
        "parameters": [_HOUR],
        "status": "ok",
        "warnings": [],
    },
    "Problem": {"type": "about:blank", "title": "Unprocessable Entity", "status": 422}
    | {"detail": "Row 3, column 'origin': 'BOS' is not a declared level. The levels are 'EWR', 'JFK', 'LGA'."},
}


def reference(model: type) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def takes(*models: type) -> dict[str, Any]:
    schema = reference(models[0]) if len(models) == 1 else {"oneOf": list(map(reference, models))}
    return {"requestBody": {"required": True, "content": {body.JSON: {"schema": schema}}}}


def takes_rows() -> dict[str, Any]:
    row, number, text = {"type": "object", "additionalProperties": True}, {"type": "number"}, {"type": "string"}
    example = {"late": 1, "distance": 1400, "hour": 5, "origin": "EWR"}
    content = {
        body.JSON: {
            "schema": {"anyOf": [row, number, {"type": "array", "items": {"anyOf": [row, number]}}]},
            "example": [example],
        },
        body.NDJSON: {
            "schema": text,
            "example": '{"late": 1, "distance": 1400, "hour": 5, "origin": "EWR"}\n',
        },
        body.CSV: {"schema": text, "example": "late,distance,hour,origin\n1,1400,5,EWR\n"},
        body.ARROW: {"schema": text | {"format": "binary"}},
    }
    return {
        "requestBody": {
            "required": True,
            "description": "Any of these may be compressed with gzip, zstd or bz2.",
            "content": content,
        }
    }


def parameter(name: str, where: str, description: str, **schema: Any) -> dict[str, Any]:
    """For the busiest routes, which read their own parameters."""
    return {
        "name": name,
        "in": where,
        "required": where == "path",
        "description": description,
        "schema": {"type": "string"} | schema,
    }


NAME = parameter("name", "path", "The model's name.", pattern=keys.NAME_PATTERN, examples=["delays"])
LEVEL = parameter(
    "level",
    "query",
    "The confidence level.",
    type="number",
    exclusiveMinimum=0,
    exclusiveMaximum=1,
    default=0.95,
)
IDEMPOTENCY_KEY = parameter(
    "Idempotency-Key",
    "header",
    "Makes a retry safe: the same key and body get the first answer again, and change nothing.",
    maxLength=KEY_LENGTH,
)
METHOD = parameter("method", "query", "One of the model's `methods`. By default, the first.")


def _move_default_to_description(field: dict[str, Any]) -> None:
    """Generators of clients take a field that has a default for one that is always there, and so require it."""
    if (default := field.pop("default", None)) is not None:
        field["description"] = f"{field.get('description', '')} The default is {json.dumps(default)}.".strip()


def describe(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    extra: tuple[Any, ...] = (*spec_types(), Rule, ContrastRequest, Snapshot, Update, problems.Problem)
    inputs: Any = [(model, "validation", TypeAdapter(model)) for model in extra]
    definitions = TypeAdapter.json_schemas(inputs, ref_template="#/components/schemas/{model}")[1]["$defs"]
    components = document["components"]
    schemas = components["schemas"] = definitions | components["schemas"]
    for name in ("HTTPValidationError", "ValidationError"):
        schemas.pop(name, None)
    for schema in schemas.values():
        for field in schema.get("properties", {}).values():
            _move_default_to_description(field)
    for name, example in _EXAMPLES.items():
        schemas[name]["examples"] = [example]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["servers"] = [{"url": "."}]  # relative to this document, so right under any proxy's prefix
    document["security"] = [{"key": []}, {}]
    refusal = {"content": {problems.MEDIA_TYPE: {"schema": reference(problems.Problem)}}}
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = refusal | {"description": "Refused. Nothing has changed."}
            operation["responses"]["503"] = refusal | {
                "description": "Redis is unavailable. Retry after `Retry-After`."
            }
    return document
