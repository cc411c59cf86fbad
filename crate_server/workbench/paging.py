"""One page of a list."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

PAGE_SIZE = 50
Item = TypeVar("Item")
Other = TypeVar("Other")


@dataclass(frozen=True)
class Page(Generic[Item]):
    """A slice of a list, from index `start`. If counting is slow, `total` is a lower bound and `is_exact` false."""

    items: Sequence[Item]
    start: int
    size: int
    total: int
    is_exact: bool = True

    @property
    def number(self) -> int:
        return self.start // self.size + 1

    @property
    def end(self) -> int:
        return self.start + len(self.items)

    def map(self, convert: Callable[[Item], Other]) -> "Page[Other]":
        return Page([convert(item) for item in self.items], self.start, self.size, self.total, self.is_exact)


def start_of(number: int, size: int, total: int) -> int:
    """Where a page begins. A number past the end means the last page."""
    return max(0, min(number - 1, (total - 1) // size)) * size


def page_of(items: Sequence[Item], number: int, size: int = PAGE_SIZE) -> Page[Item]:
    start = start_of(number, size, len(items))
    return Page(items[start : start + size], start, size, len(items))
