"""One error for all the bad rows of a file."""

from collections.abc import Iterable
from itertools import groupby

Faults = dict[int, str]  # what is wrong, by line or row

_MOST_EXPLAINED = 10


def spans(numbers: Iterable[int]) -> str:
    """Numbers as in "3, 7-9"."""
    runs = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    ends = ([number for _, number in run] for _, run in runs)
    return ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in ends)


def refuse(source: object, faults: Faults, place: str = "line") -> None:
    """Raise if there are any faults. The first few are explained, and the rest are listed."""
    if not faults:
        return
    numbers = sorted(faults)
    told = [
        f"{place} {number}{'' if faults[number].startswith('has ') else ':'} {faults[number]}"
        for number in numbers[:_MOST_EXPLAINED]
    ]
    if len(numbers) == 1:
        raise ValueError(f"{source}, {told[0]}")
    if rest := numbers[_MOST_EXPLAINED:]:
        told.append(f"and {place}{'s' * (len(rest) > 1)} {spans(rest)}")
    raise ValueError(f"{source} has {len(numbers):,} bad rows:\n  " + ";\n  ".join(told))
