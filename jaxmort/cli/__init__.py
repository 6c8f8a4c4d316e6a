"""The `jaxmort` command. Each command is a module with `HELP`, `EXAMPLES`, `add_arguments` and
`run`, and imports JAX and pandas only inside `run`."""

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from jaxmort.errors import InputError
from jaxmort.version import __version__

COMMANDS = (
    "demo",
    "fit",
    "compare",
    "laws",
    "lifetable",
    "standardized",
    "causes",
    "healthy",
    "forecast",
    "study",
    "value",
    "report",
    "info",
    "benchmark",
)

_EXAMPLES = """\
jaxmort demo
jaxmort fit SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt --law heligman_pollard -o fits.csv
jaxmort fit --help"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if the job ran, and 2 for bad input."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"jaxmort: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        print("jaxmort: interrupted", file=sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    return 0


def program() -> int:
    """`main` as a process of its own, which may therefore handle signals."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # formulas hold Greek letters
    signal.signal(signal.SIGTERM, _terminate)
    status = main()
    if status > 128:  # all is tidied up, and Python would now wait for threads that are compiling
        os._exit(status)
    return status


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which then tidies up as Ctrl-C does."""


def _terminate(*_: object) -> None:
    raise _Terminated


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxmort",
        description="Fit mortality laws to many schedules at once.",
        epilog=_epilog(_EXAMPLES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxmort {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f".{name}", __name__)
        command = commands.add_parser(
            name,
            help=module.HELP,
            description=f"{module.HELP[0].upper()}{module.HELP[1:]}.",
            epilog=_epilog(module.EXAMPLES),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _epilog(examples: str) -> str:
    return "examples:\n" + "\n".join(f"  {line}" for line in examples.splitlines())


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in shown:
        print(f"jaxmort: warning: {message}", file=sys.stderr)
    shown.add(str(message))
