"""Times as CRATE, OAI-PMH and METS all write them: ISO 8601 in UTC."""

from datetime import UTC, datetime
from functools import lru_cache


@lru_cache(maxsize=256)
def format_time(moment: datetime) -> str:
    """UTC, to the second."""
    return moment.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


@lru_cache(maxsize=256)
def parse_time(text: str) -> datetime:
    """An ISO 8601 day or time; one without a zone is taken as UTC. Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError(f"{text!r} is out of range") from None


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def timestamp() -> str:
    return format_time(now())
