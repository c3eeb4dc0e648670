"""The `pumphouse` command: its subcommands, and how each of them ends.

A subcommand imports what it needs when it runs, so that `--help` answers at once.
"""

import io
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from controller.cli.backup import backup
from controller.cli.calibrate import calibrate
from controller.cli.check import check
from controller.cli.dashboards import dashboards
from controller.cli.demo import demo
from controller.cli.export import export
from controller.cli.init import init
from controller.cli.output import say, warn
from controller.cli.plan import plan
from controller.cli.plc import plc
from controller.cli.probe import probe
from controller.cli.report import report
from controller.cli.run import run
from controller.cli.simulate import simulate
from controller.cli.solve import solve
from controller.cli.token import token
from controller.cli.user import user
from controller.errors import InputError

app = typer.Typer(
    name="pumphouse",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # plain help and errors: nothing that a user types is read as markup
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo,
    init,
    check,
    solve,
    simulate,
    calibrate,
    plan,
    plc,
    probe,
    run,
    export,
    report,
    backup,
    dashboards,
):
    app.command()(command)
app.add_typer(user, name="user")
app.add_typer(token, name="token")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"pumphouse {version('pumphouse')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Station controller and digital twin for pump stations.

    Exit status is 0 for success, 1 for a failed check and 2 for bad input.

    \b
    Example:
      pumphouse init booster hilltop
      pumphouse check hilltop/station.yaml
    """


def main() -> None:
    # The matrices are small. More threads only spin, and on a busy machine they hold up the cycle.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names may not fit the terminal's code
    try:
        app(prog_name="pumphouse")
    except InputError as error:
        for problem in error.problems:
            warn(problem)
        sys.exit(2)
    finally:
        try:
            sys.stdout.flush()
        except BrokenPipeError:  # else Python complains of it once more as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
