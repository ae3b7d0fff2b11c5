"""The `repro` command."""

import io
import logging
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext

from ..errors import ReproError
from .parser import make_parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page lacks Greek letters
            stream.reconfigure(errors="backslashreplace")
    options = make_parser().parse_args(_with_negative_values_joined(sys.argv[1:] if arguments is None else arguments))
    with warnings.catch_warnings(), _logging_to_stderr() if options.verbose else nullcontext():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            return int(options.run(options) or 0)
        except ReproError as error:
            message = str(error)
        except (OSError, MemoryError, BrokenExecutor) as error:
            message = (
                f"{str(error).rstrip('.') or 'Out of memory'}. Finished work is kept: mend the cause and run again."
            )
        except KeyboardInterrupt:
            print("Interrupted. Run the same command again to resume.", file=sys.stderr)
            return 130
    print(f"error: {message}", file=sys.stderr)
    return 1


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger = logging.getLogger("repro")
    level = logger.level
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _with_negative_values_joined(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in `--source -1,0,0` for an option."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined
