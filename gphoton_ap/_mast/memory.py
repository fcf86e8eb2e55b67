"""What this process has learnt of each server: which SQL it refuses, and how much it can scan."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

_FIRST_SCAN = 100.0  # seconds of data; the longest that is known to have worked at MAST
_LONGEST_SCAN = 2000.0  # an eclipse fits
_MOST_GROWTH = 8.0
_SAFE_GROWTH = 1.25  # too little to count as a trial
_LEAST_ROOM = 3.0  # to try a longer scan, one that failed must be this many times one that worked
_DOUBTS_TO_SHRINK = 3
_FIRST_PROBATION = 100  # scans that must work before a length that failed is tried again


@dataclass
class Pace:
    """How many seconds of the whole detector's events to ask for at a time.

    The server goes on with a scan that the client has given up, so a length that has not worked
    yet is tried by one request at a time, or two while replies are very quick and none has failed.
    One that has failed is long left alone.
    """

    proven: float = 0.0  # the longest that has worked
    hoped: float = _FIRST_SCAN  # the longest to try
    failed: float = math.inf  # the shortest that has failed
    trials: int = 1  # how many requests may try a longer one at once
    _doubts: int = 0
    _worked: int = 0
    _probation: int = _FIRST_PROBATION

    @property
    def safe(self) -> float:
        """The longest scan that is no trial."""
        return min(self.hoped, self.proven * (_SAFE_GROWTH if self.failed == math.inf else 1))

    def note_success(self, length: float, spare: float) -> None:
        """``spare`` is how many times longer the reply might have taken, and still been quick."""
        self._worked += 1
        if length > 0.75 * self.proven:
            self._doubts = 0
        if self._worked >= self._probation and self.failed < math.inf:
            self.failed, self._probation = math.inf, 2 * self._probation
        self.proven = max(self.proven, length)
        self.trials = 2 if spare >= 2 * _MOST_GROWTH and self.failed == math.inf else 1
        longer = min(length * min(spare, _MOST_GROWTH), _LONGEST_SCAN)
        if self.failed < _LEAST_ROOM * self.proven:
            longer = 0.0
        self.hoped = max(self.hoped, self.proven, min(longer, math.sqrt(self.proven * self.failed)))

    def note_failure(self, length: float) -> None:
        self.trials = 1
        if length <= self.proven:  # so it may be chance
            self._doubts += 1
            if self._doubts < _DOUBTS_TO_SHRINK:
                return
            self.proven = self.proven / 2
            length = 2 * self.proven
        self.failed, self._doubts, self._worked = min(self.failed, length), 0, 0
        self.hoped = max(self.proven, min(self.failed / 2, _FIRST_SCAN))


@dataclass
class Memory:
    """One server's habits. It holds no lock or socket, so a fork may keep its copy."""

    refused: dict[str, str] = field(default_factory=dict)  # a construct, and the server's words
    proven: set[str] = field(default_factory=set)  # constructs that have worked
    failures: Counter[str] = field(default_factory=Counter)  # of those that have not yet
    paces: defaultdict[str, Pace] = field(default_factory=lambda: defaultdict(Pace))


BY_SERVER: defaultdict[str, Memory] = defaultdict(Memory)
