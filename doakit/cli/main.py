"""The `doakit` command: gathers the subcommands and turns errors into one message and an exit status."""

import io
import signal
import sys
import threading
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from doakit import __version__
from doakit.cli.groups import flattened
from doakit.cli.output import checked_stdout, readers_heard
from doakit.errors import DoakitError

COMMANDS = (
    "examples",
    "demo",
    "synth",
    "simulate",
    "estimate",
    "compare",
    "sweep",
    "stream",
    "record",
    "calibrate",
    "emulate",
    "locate",
)


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""  # or the help shows a switch as taking a <bool>
        return parameters

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """An option of one value that is given twice keeps its last, and says so."""
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for parameter in dict.fromkeys(given):
            if given.count(parameter) > 1 and not parameter.multiple and not getattr(parameter, "is_flag", False):
                print(f"warning: {parameter.opts[0]} is given more than once. Only the last is used.", file=sys.stderr)
        return super().parse_args(ctx, args)


app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name in COMMANDS:
    app.command(_name, cls=_Command)(flattened(import_module(f"doakit.cli.{_name}").run))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"doakit {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", metavar="", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design antenna arrays, estimate directions of arrival, and measure what a smaller array saves and costs."""


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no degree sign
    # `kill` and a closed terminal unwind as Ctrl-C does, so that half-written files are removed and radios are left.
    in_main_thread = threading.current_thread() is threading.main_thread()
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if in_main_thread and hasattr(signal, name)]
    heeded = [number for number in endings if signal.getsignal(number) not in (signal.SIG_IGN, None)]  # as by nohup
    before = {number: signal.signal(number, signal.default_int_handler) for number in heeded}
    try:
        with checked_stdout(), readers_heard():
            app(arguments, prog_name="doakit")
    except DoakitError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
