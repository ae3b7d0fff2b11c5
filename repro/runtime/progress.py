"""Progress and time left, on standard error."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

QUIET_FOR = 3  # seconds; quick work shows nothing
LONG_STEP = 10  # seconds

log = logging.getLogger(__name__)


class _LoggedProgress(tqdm):
    """A line for each report. tqdm reports once more when it closes, which would repeat the last line."""

    _reported = -1

    def display(self, *arguments: Any, **keywords: Any) -> None:
        if self.n != self._reported:
            self._reported = self.n
            super().display(*arguments, **keywords)


def progress_bar(label: str | None, total: int | None) -> "tqdm[None]":
    """Silent without a label. A log file gets a line every half minute in place of a bar."""
    options = {"desc": label, "total": total, "disable": label is None or total == 0, "delay": QUIET_FOR}
    if sys.stderr.isatty():
        return tqdm(**options)
    line = (
        "{desc}: {n}/{total}, {elapsed} spent, {remaining} left\n"
        if total
        else "{desc}: {n}, {elapsed} spent{postfix}\n"
    )
    return _LoggedProgress(**options, mininterval=30, maxinterval=60, bar_format=line, position=0)


def with_progress(items: Iterable[Item], label: str | None, total: int) -> Iterator[Item]:
    with progress_bar(label, total) as bar:
        for item in items:
            bar.update()
            yield item


class StatusLines:
    """For work whose end is unknown. It is silent without a label, and for the first `delay` seconds."""

    def __init__(self, label: str | None, delay: float = 0) -> None:
        self._label = label
        self._first = self._last = time.monotonic() + delay

    def show(self, text: str) -> None:
        if self._label and time.monotonic() >= self._first:
            print(f"{self._label}: {text}", file=sys.stderr, flush=True)
            self._last = time.monotonic()
        else:
            log.info("%s: %s", self._label or "Basis", text)

    def show_if_due(self, text: str) -> None:
        """Within a step, which needs a line only if it is long."""
        if time.monotonic() >= self._last + LONG_STEP:
            self.show(text)
