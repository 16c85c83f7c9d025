"""`halfwidth send`."""

import hashlib
import os
import secrets
import shlex
import signal
from dataclasses import replace
from typing import Annotated

import typer

from halfwidth.cli import options
from halfwidth.cli.output import complain, emit
from halfwidth.loading import load
from halfwidth_client import HalfwidthError, Receipt

_KEY_HELP = "Any name for this upload. Run again with the same name, it counts no row twice."
_SHOWN_WARNINGS = 5
_INTERRUPTED = 130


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
    load("halfwidth.cli.features")
    from halfwidth.cli.source import opened, with_settled_marks
    from halfwidth.models.build import build

    model, estimator = options.client(url, patience=60.0).model(name), build(info.spec)
    # Even a run that was given no name has one, so that it can be finished after a failure.
    upload = idempotency_key or secrets.token_hex(8)
    total, repeated = Receipt(0, 0, info.n, info.stopped), 0
    labels = {"chain": chain, "segment": segment}
    # A followed pipe is cut into pieces as its rows happen to arrive, so a repeat would not find the same ones.
    with opened(file, encoding, decimal, options.names(columns), follow=idempotency_key is None) as source:
        if repeatable := source.is_repeatable:
            with_settled_marks(
                [source], estimator, lambda: sum(1 for _ in source.blocks("Checking", estimator, **labels))
            )
        decimal = decimal or source.notation.seen
        handlers = {number: signal.signal(number, signal.default_int_handler) for number in _ending_signals()}
        try:
            for number, piece in enumerate(source.bodies(estimator, **labels)):
                receipt = model.send(
                    *piece, decimal=decimal, chain=chain, segment=segment, idempotency_key=_piece_key(upload, number)
                )
                if receipt.replayed:  # it says where the model stood then
                    repeated += receipt.accepted
                    receipt = replace(receipt, n=max(receipt.n, total.n), stopped=receipt.stopped or total.stopped)
                total = total.followed_by(receipt)
                if until_stopped and total.stopped:
                    break
        except (HalfwidthError, ValueError) as error:
            raise ValueError(_failure(str(error), total, upload if repeatable else None)) from None
        except KeyboardInterrupt:
            complain(_failure("The upload was interrupted.", total, upload if repeatable else None))
            raise typer.Exit(_INTERRUPTED) from None
        finally:
            for ending, handler in handlers.items():
                signal.signal(ending, handler)
    total = replace(total, warnings=source.last_pass.notes + total.warnings)
    if as_json:
        return emit(total, True)
    before = f" {repeated:,} of them had been sent before, and were not counted again." if repeated else ""
    stopped = " The rule is met." if total.stopped else ""
    summary = f"{total.accepted:,} rows accepted and {total.skipped:,} skipped; n = {total.n:,}.{before}{stopped}"
    print(summary, *total.warnings[:_SHOWN_WARNINGS], sep="\n")


def _ending_signals() -> list[signal.Signals]:
    """Those that would end the command without a word. Under `nohup`, a hang-up does not."""
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [number for number in endings if signal.getsignal(number) == signal.SIG_DFL]


def _piece_key(upload: str, number: int) -> str:
    """A header takes only short ASCII text, and a name may be any path."""
    return f"send-{hashlib.sha256(os.fsencode(upload)).hexdigest()}-{number}"


def _failure(cause: str, total: Receipt, upload: str | None) -> str:
    done = total.accepted + total.skipped
    progress = f" The first {done:,} rows had been acknowledged." if done else ""
    if "Idempotency-Key was already used" in cause:
        return (
            f"This --idempotency-key was used for a file with other contents, or with another --chain or --segment."
            f"{progress} What was sent then has been counted. Leave those rows out, and send only the rest under a new "
            "name."
        )
    if upload is None:
        return f"{cause}{progress} A pipe can be sent again safely only if it was first sent with --idempotency-key."
    return f"{cause}{progress} To finish without counting a row twice, add: --idempotency-key {shlex.quote(upload)}"
