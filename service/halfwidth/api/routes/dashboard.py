"""The dashboard's own two routes. They are no part of the public API, and may change with the page."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import orjson
import xxhash
from fastapi import APIRouter, Request, Response

from halfwidth.api.service import DOCUMENT_BYTES, Upload, as_json, service_of
from halfwidth.infer import survey, whole_tables
from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells import levels
from halfwidth.ingest.files import cutting
from halfwidth.ingest.files.pieces import Piece, of_body
from halfwidth.ingest.formats import compression, json
from halfwidth.models import answers, limits
from halfwidth.models.build import build
from halfwidth.models.errors import InvalidError
from halfwidth.models.rules.status import bases
from halfwidth.models.spec.rule import DECISIONS, Rule
from halfwidth.models.stream import Stream
from halfwidth.store.errors import NotFoundError, UnreadableError
from halfwidth_client.like import reference_first
from halfwidth_client.results import StopStatus

router = APIRouter(prefix="/v1/dashboard", include_in_schema=False)
_MODELS, _SHOWN_VALUES, _SHOWN_LENGTH, _MOST_COLUMNS = 50, 4, 30, 200
_ON_FLAGS = re.compile(r" [^.]* --(features|spec|columns)\b.*|(?<=independent): use --.*(?=\.)")


@router.get("")
async def feed(
    request: Request,
    model: str = "",
    method: str | None = None,
    level: str = "",
    parameter: str | None = None,
    search: str = "",
    after: str | None = None,
    known: str = "",
) -> Response:
    """All that the page shows. The model is left out if its version is the `known` one."""
    service = service_of(request)
    found: dict[str, Any] = {"may_write": service.guard.may_write(request.scope["header_map"]), "model": None}
    found["page"] = await service.store.page(after, _MODELS, search)
    try:
        entry = await service.store.load(model) if model else None
        if entry and (version := entry.version.decode()) == known:
            found["is_unchanged"] = True
        elif entry:
            asked = model, method, level, parameter
            view = await service.answer(
                model, entry, asked, lambda stream: _view(stream, *asked) | {"version": version}
            )
            found["model"] = orjson.Fragment(view)
    except (NotFoundError, UnreadableError, InvalidError) as error:
        found["problem"] = str(error)
    return as_json(found, headers={"Cache-Control": "no-store"})


def _view(stream: Stream, name: str, method: str | None, given_level: str, parameter: str | None) -> dict[str, Any]:
    """By default with the rule's method and level, and a chart of the parameter that most needs a look."""
    rule, stop, of_the_rule = stream.watch.rule, answers.stop_status(stream), bases(stream.watch, stream.fitted)
    try:
        level = float(given_level) if given_level else rule.level if rule else 0.95
    except ValueError:
        raise InvalidError("The level is not a number such as 0.95.") from None
    stated = rule.method if rule else None
    has_decisions = rule and any(part.given("excludes", "above", "below", "within") for part in rule.parts())
    intervals = answers.intervals(stream, name, level, method or ("anytime" if has_decisions else stated))
    doubted = [each for names in intervals.doubts.values() for each in names]
    likely = [
        parameter,
        *stop.contradicted,
        *stop.blocking,
        *_decided(stop, rule),
        *doubted,
        *of_the_rule,
        *stream.parameters.names,
    ]
    present = set(stream.parameters.names)
    charted = next((each for each in likely if each in present), None)
    history = answers.history(stream, name, level, [charted] if charted else None, intervals.method)
    found = {"info": answers.info(stream, name), "intervals": intervals, "stop": stop, "history": history}
    return found | {"charted": charted, "bases": {each: basis._asdict() for each, basis in of_the_rule.items()}}


def _decided(stop: StopStatus, rule: Rule | None) -> list[str]:
    """Those whose interval at the stop is clear of a value that the rule asks about."""
    asked = [getattr(part, kind) for part in (rule.parts() if rule and stop.stopped else ()) for kind in DECISIONS]
    return [
        each.name
        for each in stop.parameters
        if each.lower is not None and each.upper is not None
        if any(value is not None and not each.lower <= value <= each.upper for value in asked)
    ]


@router.post("/preview")
async def preview(request: Request) -> Response:
    """The body is a spec or null on its first line, and then a file. Nothing is stored."""
    service = service_of(request)
    most = service.settings.max_body_bytes
    with Upload(request) as upload:
        spec, _, data = (await upload.read(most + DOCUMENT_BYTES)).partition(b"\n")
        return as_json(await service.store.offload(lambda: _preview(spec, data, most), heavy=True))


class _File:
    def __init__(self, data: bytes, most_bytes: int) -> None:
        self.data, self._most = compression.inflate(data, "", most_bytes), most_bytes
        self.media_type = cutting.media_type(self.data)

    def pieces(self, label: str, wanted: Sequence[str], *, others: bool = False) -> Iterator[Piece]:
        return iter(of_body(self.data, self.media_type, wanted, None, self._most))


def _preview(document: bytes, data: bytes, most_bytes: int) -> dict[str, Any]:
    """As much as can be said, and then any problem."""
    found: dict[str, Any] = {}
    try:
        file, spec = _File(data, most_bytes), json.document(document)
        # A key that follows from the content, so that a file counts once however often it is sent.
        found |= {"media_type": file.media_type, "key": f"file-{xxhash.xxh3_64_hexdigest(data)}"}
        if isinstance(spec, dict) and isinstance(spec.get("kind"), str):
            found["columns"] = _columns(file)
            found |= _as_fit_would(file, spec, most_bytes)
    except InvalidError as error:
        found["problem"] = _ON_FLAGS.sub("", str(error))
    return found


def _columns(file: _File) -> list[dict[str, Any]]:
    samples = survey.samples(file.pieces("", []))
    if len(samples) > _MOST_COLUMNS:
        raise InvalidError(f"This page takes up to {_MOST_COLUMNS} columns. Use `halfwidth create --like` for more.")
    try:
        guessed = whole_tables.complete({"kind": "mean"}, [file], [])[0]["features"]
    except InvalidError:
        guessed = []
    features = {each if isinstance(each, str) else each["name"] for each in guessed}
    return [
        {
            "name": name,
            "is_feature": bool(features.intersection(sample.elements)),
            "values": [str(value)[:_SHOWN_LENGTH] for value in sample.array[:_SHOWN_VALUES].to_pylist()],
        }
        for name, sample in samples.items()
    ]


def _as_fit_would(file: _File, spec: dict[str, Any], most_bytes: int) -> dict[str, Any]:
    """The whole file is read under the completed spec, so that a bad one is refused before there is a model."""
    build(spec | {"stop": None})
    categorical = [each["name"] for each in spec.get("features") or () if isinstance(each, dict)]
    if categorical:
        spec = spec | {"features": [each["name"] if isinstance(each, dict) else each for each in spec["features"]]}
    spec, notes = whole_tables.complete(spec, [file], categorical)
    block = body.from_body(Layout.of(estimator := build(spec)), file.data, file.media_type, most_bytes)
    if not len(block.rows):
        raise InvalidError("The file has no complete row.")
    unit = None if estimator.roles.labelled else whole_tables.repeated_id(estimator, file)
    labels: list[str] = []
    if by := spec.get("by"):
        counts = survey.count_values(file.pieces("", [by]), [by])[by]
        found = survey.levels_of(counts, limits.LEVELS)
        labels = reference_first([str(label) for label in found if not levels.is_missing(label)])
        notes += survey.taken_for_missing(by, counts, are_labels=True)
    notes += [f"{block.skipped:,} rows have a missing value, and will be skipped."] * bool(block.skipped)
    notes = [_ON_FLAGS.sub("", note) for note in (*notes, *block.notes) if not (unit and "--cluster" in note)]
    return {"spec": spec, "rows": len(block.rows), "notes": notes, "unit": unit, "labels": labels}
