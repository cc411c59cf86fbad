"""Concluding what a file is, from its descriptions and its bytes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from crate_server.crate import Description
from crate_server.hub.model import Agent, Findings


class Characteriser:
    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def examine(
        self, path: Path, media_type: str, sha256: str, descriptions: Sequence[Description]
    ) -> tuple[Findings, Sequence[Agent]]:
        """The findings, and the tools that were run here to reach them."""
        return Findings(), ()
