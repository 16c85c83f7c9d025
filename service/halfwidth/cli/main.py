"""The `halfwidth` command. It imports only the command that was asked for, and for its own help none."""

import io
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

import halfwidth

if TYPE_CHECKING:
    import typer


class _Command(NamedTuple):
    module: str
    function: str
    summary: str


_PURPOSE = "Live confidence intervals and half-width stopping rules for streams of observations."
_GROUPS = {
    "Run": {
        "serve": _Command("serve", "serve", "Run the service."),
        "demo": _Command("demo", "demo", "Stream real flights into a service, until the answer is precise."),
        "fit": _Command("fit", "fit", "Fit files, with no server."),
        "compile": _Command("serve", "compile_", "Compile all kernels now, so that nothing waits for one later."),
    },
    "Use a running service": {
        "create": _Command("manage", "create", "Create a model."),
        "send": _Command("send", "send", "Send rows to a model."),
        "show": _Command("remote", "show", "Print a model's intervals, and where its rule stands."),
        "wait": _Command("remote", "wait", "Wait for a model's rule."),
    },
    "Manage its models": {
        "list": _Command("manage", "list_", "List the models."),
        "delete": _Command("manage", "delete", "Delete a model."),
        "export": _Command("manage", "export", "Write a whole model to a file."),
        "restore": _Command("manage", "restore", "Create or replace a model from such a file."),
    },
}
COMMANDS = {name: command for group in _GROUPS.values() for name, command in group.items()}
_NO_COMMAND = 2  # the status of any other wrong usage


def _application(names: Iterable[str]) -> "typer.Typer":
    import typer

    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    for name in names:
        module, function, _ = COMMANDS[name]
        app.command(name)(getattr(import_module(f"halfwidth.cli.{module}"), function))

    @app.callback(invoke_without_command=True, help=_PURPOSE)
    def top(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
        if version:
            print(f"halfwidth {halfwidth.__version__}")
            raise typer.Exit

    return app


def __getattr__(name: str) -> "typer.Typer":
    """`app` has every command."""
    if name != "app":
        raise AttributeError(name)
    return _application(COMMANDS)


def _overview() -> str:
    lines = ["Usage: halfwidth [--version] COMMAND [OPTIONS]", "", _PURPOSE]
    for title, group in _GROUPS.items():
        lines += ["", f"{title}:", *(f"  {name:<9}{command.summary}" for name, command in group.items())]
    return "\n".join([*lines, "", "`halfwidth COMMAND --help` lists a command's options."])


def main() -> None:
    words = sys.argv[1:]
    if words in ([], ["--help"]):
        print(_overview())
        sys.exit(0 if words else _NO_COMMAND)
    from halfwidth.cli.output import complain
    from halfwidth_client import HalfwidthError

    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal's code page may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _application(words[:1] if words[0] in COMMANDS else COMMANDS)(prog_name="halfwidth")
    except (HalfwidthError, ValueError) as error:
        complain(str(error))
        sys.exit(1)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(1)
