"""The `fbia` command: finds subcommands, and turns errors into messages and exit codes."""

import copy
import gc
import importlib
import logging
import os
import signal
import sys
from types import FrameType

import click

from fbia_dask.cli.commands import COMMANDS
from fbia_dask.cli.repeats import heeding_repeats
from fbia_dask.errors import FbiaError
from fbia_dask.notices import logger
from fbia_dask.version import __version__


class _LazyGroup(click.Group):
    """Each subcommand is the `command` of the module named after it, imported on use."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        module = importlib.import_module(f"fbia_dask.cli.commands.{name}")
        return _on_one_rank(heeding_repeats(module.command))


def _on_one_rank(command: click.Command) -> click.Command:
    """Under `mode: allocation` every rank gets the command, and only the first may answer it.

    The others turn into workers at once, even if the store already holds the answer.
    """

    def answer(**options: object) -> None:
        if options.get("cluster") and os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1":
            from fbia_dask.cli.flags import given
            from fbia_dask.cluster.connect import serve_unless_driver
            from fbia_dask.options.execution import Placement

            serve_unless_driver(Placement.pick(given(options)))
        assert command.callback is not None
        command.callback(**options)

    guarded = copy.copy(command)
    guarded.callback = answer
    return guarded


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fbia")
def fbia() -> None:
    """Gene networks under several conditions, with a false discovery rate."""


class _NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        sys.stderr.write(f"{prefix}{record.getMessage()}\n")


class _Terminated(KeyboardInterrupt):
    """A signal, given by number, raised where Ctrl-C would be so that the same clean-up runs."""


def _terminate(number: int, frame: FrameType | None) -> None:
    raise _Terminated(number)


def _invoke(arguments: list[str]) -> int:
    try:
        with fbia.make_context("fbia", arguments) as context:
            fbia.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except FbiaError as error:
        click.echo(f"Error: {error}", err=True)
        return error.exit_code
    except KeyboardInterrupt as stop:
        click.echo(" ".join(["Interrupted.", *getattr(stop, "__notes__", [])]), err=True)
        return 128 + (stop.args[0] if isinstance(stop, _Terminated) else signal.SIGINT)
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        click.echo(f"Error: {error}", err=True)
        return 1
    return 0


def main() -> None:
    logger.addHandler(_NoticeHandler())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # nohup has its way
            signal.signal(number, _terminate)
    # The libraries leave a million objects behind, and searching them for cycles takes a second.
    gc.set_threshold(100_000)
    code = _invoke(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
