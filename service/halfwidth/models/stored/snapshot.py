"""A whole model as one JSON document, and the checks on one that comes back."""

import base64
import binascii
import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import orjson
from pydantic import Field

from halfwidth.models import answers, limits
from halfwidth.models.errors import shown
from halfwidth.models.results.history import Trace
from halfwidth.models.results.segments.fitted import fitted_of
from halfwidth.models.rules.validity import check_rule
from halfwidth.models.spec.fields import Count, Strict, validate
from halfwidth.models.stored import codec, migrations
from halfwidth.models.stored.form import LABELS, PROGRESS, FormatError, Stored
from halfwidth.models.stream import Stream
from halfwidth.stats.variance.units import CODES


class Snapshot(Strict):
    """A model's spec and state. Arrays are base64 of little-endian 8-byte numbers."""

    format: int
    spec: dict[str, Any]
    n: Count
    skipped: Count
    missing: dict[str, Count]
    progress: dict[str, Any]
    labels: dict[str, Any] | None = Field(None, description="The chains and the learnt levels, from format 3 on.")
    arrays: dict[str, str]
    pending: str = Field(description="The rows that wait for their block to fill.")
    sha256: str = Field(description="Of the kind, the arrays in order of name and the waiting rows.")


def _digest(kind: str, arrays: dict[str, bytes], pending: bytes) -> str:
    digest = hashlib.sha256(kind.encode())
    for data in (*(arrays[name] for name in sorted(arrays)), pending):
        digest.update(data)
    return digest.hexdigest()


def export(stream: Stream) -> bytes:
    if stream.history is None:
        stream = replace(stream, history=Trace.empty(stream.estimator))
    arrays = {name: change.new or b"" for name, change in codec.encode(stream).items()}
    progress, labels, pending = arrays.pop(PROGRESS), arrays.pop(LABELS), b"".join(map(codec.to_bytes, stream.pending))
    head = {
        "format": migrations.FORMAT,
        "spec": stream.estimator.spec.to_dict(),
        "n": stream.n,
        "skipped": stream.skipped,
        "missing": dict(sorted(stream.missing.items())),
        "progress": orjson.Fragment(progress),
        "labels": orjson.Fragment(labels),
        "sha256": _digest(stream.estimator.spec.kind, arrays, pending),
    }
    # An encoder would hold every thread up for the whole document, and base64 needs no escapes.
    parts = [orjson.dumps(head).removesuffix(b"}"), b',"pending":"', base64.b64encode(pending), b'","arrays":{']
    for at, name in enumerate(list(arrays)):
        parts += b"," * bool(at), orjson.dumps(name), b':"', base64.b64encode(arrays.pop(name)), b'"'
    return b"".join([*parts, b"}}"])


def restore(data: bytes) -> Stream:
    try:
        return from_document(orjson.loads(data))
    except orjson.JSONDecodeError as error:
        raise FormatError(f"A snapshot is JSON, and this does not parse: {error.msg}.") from None


def from_document(document: object) -> Stream:
    if not isinstance(document, dict) or "format" not in document:
        raise FormatError("This is not a snapshot: it is not a JSON object with a format. Export one to see the form.")
    migrations.check_format(document["format"])
    saved = validate(Snapshot, document)
    try:
        arrays = {name: base64.b64decode(text, validate=True) for name, text in saved.arrays.items()}
        pending = base64.b64decode(saved.pending, validate=True)
    except (binascii.Error, ValueError):
        raise FormatError("The snapshot has an array that is not base64.") from None
    fields = arrays | {PROGRESS: orjson.dumps(saved.progress), LABELS: orjson.dumps(saved.labels)}
    stream = codec.decode(Stored(format=saved.format, spec=saved.spec, fields=fields, pending=pending))
    if _digest(stream.estimator.spec.kind, arrays, pending) != saved.sha256:
        raise FormatError("The snapshot's arrays do not match its checksum. Export it again.")
    stream = replace(stream, skipped=saved.skipped, missing=saved.missing)
    _check_progress(stream, saved.n)
    _check_counts(stream)
    _check_rows(stream)
    _try_out(stream)
    return stream


def _check_progress(stream: Stream, n: int) -> None:
    estimator, watch = stream.estimator, stream.watch
    used = stream.folded - stream.burnt
    if stream.n != n or n >= stream.due or not (stream.failure or stream.cells.can_have(max(used, 0))):
        raise FormatError("The snapshot's row counts do not agree with each other.")
    burnt = stream.burnt_by_chain
    chains = 0 if estimator.roles.cells_wait else len(stream.labels.chains)
    if len(burnt) != chains or (burnt and (max(burnt) > estimator.roles.burn_in or used < 0)):
        raise FormatError("The snapshot's chains do not agree with its spec.")
    tally = stream.cells.tally
    if (
        tally
        and tally.chains is not None
        and not 0 <= tally.chains.min(initial=0) <= tally.chains.max(initial=0) <= len(stream.labels.chains)
    ):
        raise FormatError("The snapshot's segments do not agree with its chains.")
    if watch.rule:
        check_rule(stream.parameters, watch.rule)
    if not (watch.rule or watch == type(watch)()) or (watch.stop and watch.stop.at > n):
        raise FormatError("The snapshot's stopping record does not agree with its rule.")
    if not stream.missing.keys() <= {column.name for column in estimator.intake.inputs}:
        raise FormatError("The snapshot counts missing values in a column that the model does not have.")


def _check_counts(stream: Stream) -> None:
    """Kernels index by some of them, with no check of their own."""
    for name, values in codec.counts(stream):
        if not 0 <= np.min(values, initial=0) <= np.max(values, initial=0) <= 2 * CODES:
            raise FormatError(f"The snapshot's array {shown(name)} holds an impossible count.")


def _check_rows(stream: Stream) -> None:
    columns = [column for column in stream.estimator.columns for _ in range(column.width)]
    in_cells = [cell.waiting for cell in stream.cells.each_cell() if cell.waiting is not None and len(cell.waiting)]
    for rows, is_in_a_cell in [(rows, False) for rows in stream.pending] + [(rows, True) for rows in in_cells]:
        for column, values in zip(columns, rows.T, strict=True):
            fine = (np.abs(values) <= limits.MAGNITUDE) | (column.optional & np.isnan(values))
            if column.levels or column.domain in ("binary", "mark"):
                fine &= np.isin(values, range(len(column.levels) or 2))
            if column.declared is not None and fine.all():
                spelling = stream.labels.levels[column.name].spelling
                fine &= all(code < column.declared or spelling(int(code)) for code in np.unique(values).tolist())
            if column.domain == "segment" and is_in_a_cell:  # it has their positions
                fine &= (np.diff(values, prepend=-1) > 0) & (values < stream.n)
            elif column.domain == "segment":
                fine &= np.isin(values, list(stream.labels.segments.values()))
            elif column.is_label:
                fine &= (values % 1 == 0) & (
                    values < (len(stream.labels.chains) if column.domain == "chain" else CODES)
                )
            if column.domain == "frequency":
                fine &= (values % 1 == 0) & (values <= limits.FREQUENCY)
            if column.domain == "share":
                fine &= values <= 1
            if not fine.all() or (not column.is_unbounded and (values < 0).any()):
                raise FormatError(f"The snapshot's waiting rows have an impossible value for {shown(column.name)}.")


def _try_out(stream: Stream) -> None:
    """Arrays of the right shapes can still contradict each other. Find out now, and not at each later read."""
    try:
        with np.errstate(all="ignore"):
            answers.history(stream, "")
            answers.stop_status(stream)
            fitted, method = stream.fitted, stream.estimator.default_method
            cells = fitted.cells.by_key
            if stream.estimator.roles.window:  # its newest cells will answer later
                last = max(cells)[0]
                newest = {key: cell for key, cell in cells.items() if key[0] == last}
                later = fitted_of(
                    stream.parameters, fitted.cells.holding(newest), stream.n, fitted.failure, stream.burnt
                )
                later.summary(method, 0.95).warnings()
    except (ArithmeticError, LookupError, ValueError) as error:
        raise FormatError(f"The snapshot's arrays do not make a model: {shown(str(error))}.") from None
