"""When long work must stop and give its best result so far. No other decision depends on the clock."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

from ..errors import InputError


class Deadline:
    """It passes `seconds` after it was made, or, if it is `interruptible`, at Ctrl-C."""

    def __init__(self, seconds: float | None = None, *, interruptible: bool = False) -> None:
        if seconds is not None and (isinstance(seconds, bool) or not isinstance(seconds, Real) or not seconds > 0):
            raise InputError(f"time_limit is {seconds!r}. Give a number of seconds above 0.")
        self.seconds = seconds
        self.interrupted = False
        self._interruptible = interruptible
        self._started = time.monotonic()

    @property
    def passed(self) -> bool:
        return self.interrupted or (self.seconds is not None and time.monotonic() - self._started > self.seconds)

    @property
    def reason(self) -> str:
        return "The build was interrupted" if self.interrupted else f"time_limit = {self.seconds:g} s was reached"

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C lets the deadline pass, and the second acts as usual."""
        if not self._interruptible or threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)
            print("Finishing with the best model so far. Press Ctrl-C again to drop it.", file=sys.stderr)

        usual = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
