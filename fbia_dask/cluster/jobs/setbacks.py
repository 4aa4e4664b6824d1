"""When to try again after jobs have failed to bring a worker, and when to give up."""

import time
from collections import Counter
from dataclasses import dataclass

FIRST_PAUSE_SECONDS = 1.0
LONGEST_PAUSE_SECONDS = 120.0
FAILED_STARTS = 3  # tries for a job that has never worked
PATIENT_TRIES = 20  # for trouble that may pass: about half an hour


@dataclass(frozen=True)
class Setback:
    cause: str
    may_pass: bool
    refused: bool = False  # the job never entered the queue


class Setbacks:
    """Counts consecutive failures. Jobs that fail between two tries count as one failure."""

    def __init__(self) -> None:
        self.last: Setback | None = None
        self._pause = FIRST_PAUSE_SECONDS
        self._retry_at: float | None = None
        self._wasted: Counter[bool] = Counter()

    def note(self, setback: Setback, *, harmless: bool) -> None:
        """Record a failure and lengthen the pause before the next try.

        A `harmless` one, such as a limit reached while other jobs work, does not count towards
        giving up.
        """
        self.last = setback
        if self._retry_at is None:
            self._retry_at = time.monotonic() + self._pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE_SECONDS)
            self._wasted[setback.may_pass] += not harmless

    @property
    def hopeless(self) -> bool:
        return self._wasted[False] >= FAILED_STARTS or self._wasted[True] >= PATIENT_TRIES

    def take_turn(self) -> bool:
        """Whether jobs may be started now."""
        if self.hopeless or time.monotonic() < (self._retry_at or 0):
            return False
        self._retry_at = None
        return True
