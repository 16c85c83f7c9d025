"""The `halfwidth` command."""

import io
import sys
from typing import Annotated

import typer

import halfwidth
from halfwidth.cli import demo, fit, manage, remote, send, serve
from halfwidth.cli.output import complain
from halfwidth_client import HalfwidthError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _panel, _commands in {
    "Run": (serve.serve, demo.demo, fit.fit),
    "Use a running service": (manage.create, send.send, remote.show, remote.wait),
    "Manage its models": (manage.list_, manage.delete, manage.export, manage.restore),
}.items():
    for _command in _commands:
        app.command(_command.__name__.rstrip("_"), rich_help_panel=_panel)(_command)


@app.callback(invoke_without_command=True)
def _top(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Live confidence intervals and half-width stopping rules for streams of observations."""
    if version:
        print(f"halfwidth {halfwidth.__version__}")
        raise typer.Exit


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal's code page may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="halfwidth")
    except (HalfwidthError, ValueError) as error:
        complain(str(error))
        sys.exit(1)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(1)
