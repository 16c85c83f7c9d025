"""`halfwidth send`."""

import contextlib
import gzip
import hashlib
import io
import os
import re
import secrets
import shlex
import signal
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Any

import typer

from halfwidth.cli import files, options
from halfwidth.cli.output import complain, emit
from halfwidth.loading import load
from halfwidth_client import HalfwidthError, Receipt, RefusedError, RemoteModel

_KEY_HELP = "Any name for this upload. Run again with the same name, it counts no row twice."
_SHOWN_WARNINGS = 5
_INTERRUPTED = 130
_ONE_REQUEST = 2**22  # bytes
_GZIP, _JSON = b"\x1f\x8b", re.compile(rb"(\xef\xbb\xbf)?(\s*#.*\n)*+\s*[\[{]")


def send(
    name: options.Name,
    file: Annotated[str, typer.Argument(help="A file in any format that `fit` reads, or - to follow a pipe.")],
    until_stopped: Annotated[bool, typer.Option("--until-stopped", help="Quit once the rule is met.")] = False,
    idempotency_key: Annotated[str | None, typer.Option(metavar="NAME", help=_KEY_HELP)] = None,
    chain: Annotated[str | None, typer.Option(metavar="LABEL", help="The chain of rows that name none.")] = None,
    segment: Annotated[str | None, typer.Option(metavar="LABEL", help="The segment of rows that name none.")] = None,
    columns: options.Columns = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    url: options.Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Send rows to a model. A file is checked whole first, so one with a bad value sends nothing."""
    if idempotency_key == "":
        raise typer.BadParameter("it is empty.", param_hint="--idempotency-key")
    info = options.client(url).model(name).info()
    model, labels = options.client(url, patience=60.0).model(name), {"chain": chain, "segment": segment}
    # Even a run that was given no name has one, so that it can be finished after a failure.
    upload = _Upload(model, idempotency_key or secrets.token_hex(8), Receipt(0, 0, info.n, info.stopped))
    # A followed pipe is cut into pieces as its rows happen to arrive, so a repeat would not find the same ones.
    with files.opened(file, follow=idempotency_key is None) as opened:
        upload.is_repeatable, notes = opened is None or opened.seekable(), list[str]()
        whole = None if encoding else _as_one_request(opened)
        if not (whole and upload.tried(whole, decimal=decimal, columns=options.names(columns) or None, **labels)):
            load("halfwidth.cli.source")
            from halfwidth.cli.source import Source

            source = Source.of(file, opened, encoding, decimal, options.names(columns))
            estimator, notes = source.checked_for(info, labels)
            with upload.guarded():
                bodies, mark = source.bodies(estimator, **labels), decimal or source.notation.seen
                upload.send(bodies, until_stopped=until_stopped, decimal=mark, **labels)
            notes += source.last_pass.notes
    total = replace(upload.total, warnings=list(dict.fromkeys(notes + upload.total.warnings)))
    if as_json:
        return emit(total, True)
    repeated = upload.repeated
    before = f" {repeated:,} of them had been sent before, and were not counted again." if repeated else ""
    stopped = " The rule is met." if total.stopped else ""
    summary = f"{total.accepted:,} rows accepted and {total.skipped:,} skipped; n = {total.n:,}.{before}{stopped}"
    print(summary, *total.warnings[:_SHOWN_WARNINGS], sep="\n")


def _as_one_request(file: io.BufferedReader | None) -> tuple[bytes, str] | None:
    """A small file of plain text, which the service takes whole or not at all. So it need not be checked here."""
    if file is None or not file.seekable():
        return None
    file.seek(0)
    try:
        content = file.read(_ONE_REQUEST + 1)
        if content.startswith(_GZIP) and len(content) <= _ONE_REQUEST:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_ONE_REQUEST + 1)
        is_text = "\0" not in content.decode()
    except (OSError, EOFError, zlib.error, UnicodeError):
        return None
    if not is_text or len(content) > _ONE_REQUEST:
        return None
    return content, "application/json" if _JSON.match(content) else "text/csv"


class _Upload:
    def __init__(self, model: RemoteModel, name: str, before: Receipt) -> None:
        self._model, self._name = model, name
        self.total, self.repeated, self.is_repeatable = before, 0, True

    def send(self, bodies: Iterable[tuple[bytes, str]], *, until_stopped: bool = False, **query: Any) -> None:
        # A header takes only short ASCII text, and a name may be any path.
        key = f"send-{hashlib.sha256(os.fsencode(self._name)).hexdigest()}"
        for number, body in enumerate(bodies):
            receipt, total = self._model.send(*body, idempotency_key=f"{key}-{number}", **query), self.total
            if receipt.replayed:  # it says where the model stood then
                self.repeated += receipt.accepted
                receipt = replace(receipt, n=max(receipt.n, total.n), stopped=receipt.stopped or total.stopped)
            self.total = total.followed_by(receipt)
            if until_stopped and self.total.stopped:
                break

    def tried(self, body: tuple[bytes, str], **query: Any) -> bool:
        """False if it was refused. A closer look at the file may then do better, or says why not."""
        with self.guarded(), contextlib.suppress(RefusedError):
            self.send([body], **query)
            return True
        return False

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """However the sending ends, the user hears how to finish it."""
        handlers = {number: signal.signal(number, signal.default_int_handler) for number in _ending_signals()}
        try:
            yield
        except (HalfwidthError, ValueError) as error:
            raise ValueError(self._failure(str(error))) from None
        except KeyboardInterrupt:
            complain(self._failure("The upload was interrupted."))
            raise typer.Exit(_INTERRUPTED) from None
        finally:
            for ending, handler in handlers.items():
                signal.signal(ending, handler)

    def _failure(self, cause: str) -> str:
        done = self.total.accepted + self.total.skipped
        progress = f" The first {done:,} rows had been acknowledged." if done else ""
        if "Idempotency-Key was already used" in cause:
            return (
                "This --idempotency-key was used for a file with other contents, or with another --chain or --segment."
                f"{progress} What was sent then has been counted. Leave those rows out, and send only the rest under a "
                "new name."
            )
        if not self.is_repeatable:
            return (
                f"{cause}{progress} A pipe can be sent again safely only if it was first sent with --idempotency-key."
            )
        finish = f"To finish without counting a row twice, add: --idempotency-key {shlex.quote(self._name)}"
        return f"{cause}{progress} {finish}"


def _ending_signals() -> list[signal.Signals]:
    """Those that would end the command without a word. Under `nohup`, a hang-up does not."""
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [number for number in endings if signal.getsignal(number) == signal.SIG_DFL]
