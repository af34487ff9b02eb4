"""The entry point: finds a command, and turns bad input into one message and exit status 2."""

import io
import logging
import os
import signal
import sys
from importlib import import_module

import click

from ..core.errors import InputError
from .garbage import few_collections

INTERRUPTED = 130

_COMMANDS = {
    "demo": "Drive a simulated vehicle through the live nodes.",
    "run": "Process a recording offline; needs no ROS.",
    "replay": "Play a recording through the live nodes.",
    "batch": "Process many recordings, and compare them in one table.",
    "convert": "Turn a dataset folder into a rosbag2.",
    "simulate": "Make a synthetic recording with its site file.",
    "site": "Check a site file, and draw it.",
    "calibrate": "Learn a site's beams from logged sweeps.",
    "calibrate-magnetometer": "Fit hard and soft iron from a recording.",
    "study": "Run an experiment.",
    "compile": "Compile the kernels, so that nodes start quickly.",
}


class _Commands(click.Group):
    """Imports a command only to run it, so that `--help` answers at once."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return import_module(f".{cmd_name.replace('-', '_')}", __package__).command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="beam_tracking_ros")
def cli() -> None:
    """Keep a millimetre-wave phased array pointed from a moving vehicle."""


@few_collections()
def main(arguments: list[str] | None = None) -> int:
    # The matrices are tiny, and idle BLAS threads would spin on a shared computer.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # With no home folder matplotlib makes itself a temporary one, which needs no warning.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Results have ° and names in any script.
        sys.stdout.reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return cli.main(arguments, "beam-tracking", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except click.Abort:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)
