"""What became of each eclipse in an ingest or an upgrade."""

from dataclasses import astuple, dataclass, fields

from astropy.table import QTable

from .._support.errors import warn
from .._support.results import ResultTable

INGESTED, UPGRADED = "ingested", "upgraded"
PRESENT, SKIPPED, FAILED = "present", "skipped", "failed"
TO_FETCH, TO_READ = "to fetch", "to read"  # in a dry run


@dataclass(frozen=True)
class Outcome:
    """A row of the report."""

    source: str
    status: str
    band: str = ""
    eclipse: int = 0
    photons: int = 0
    bytes: int = 0
    seconds: float = 0.0
    message: str = ""


def reason(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError | OSError) else repr(error)


def lost(source: str, error: Exception) -> Outcome:
    """For a task whose worker never answered."""
    return Outcome(source, FAILED, message=reason(error))


def report(outcomes: list[Outcome], aim: str) -> QTable:
    """The table, with a warning for each failure."""
    for outcome in outcomes:
        if outcome.status == FAILED:
            name = f"{outcome.source} {outcome.band}".strip()
            warn(f"{name} was not {aim}: {outcome.message}")
    names = [field.name for field in fields(Outcome)]
    return ResultTable(rows=list(map(astuple, outcomes)) or None, names=names)
