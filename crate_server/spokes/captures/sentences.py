"""Telling of many captures in bounded space."""

MAX_LISTED = 1000


class Sentences:
    """A list that stops growing at MAX_LISTED, and counts the rest."""

    def __init__(self) -> None:
        self._first: list[str] = []
        self._count = 0

    def add(self, sentence: str) -> None:
        self._count += 1
        if self._count <= MAX_LISTED:
            self._first.append(sentence)

    def all(self) -> tuple[str, ...]:
        more = self._count - len(self._first)
        return (*self._first, f"There are {more:,} more like these.") if more else tuple(self._first)
