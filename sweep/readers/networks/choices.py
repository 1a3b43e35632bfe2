"""The keys that say how to read a network's file, and what a reader decided by itself."""

from dataclasses import dataclass, field
from typing import Literal

from poresweep.errors import BadKey, Unsettled

Format = Literal[
    "edges",
    "adjacency",
    "matrix",
    "matrix-market",
    "arrays",
    "openpnm",
    "statoil",
    "graphml",
    "gexf",
    "gml",
    "json",
    "pajek",
    "dimacs",
    "metis",
]


@dataclass(frozen=True)
class NetworkKeys:
    """What a study says about how to read its network, beside `format`."""

    header: bool | None = None
    columns: tuple[str, ...] | None = None
    variable: str | None = None


NO_KEYS = NetworkKeys()


@dataclass
class Choices:
    """The study's keys, and each choice by which a reader leaves the plain reading.

    The choices go to the log and the store. Where a reader notes none, its network must be that of
    `plain.py`.
    """

    file: str  # its name, for messages
    format: Format | None = None
    keys: NetworkKeys = NO_KEYS
    made: list[str] = field(default_factory=list)

    def note(self, choice: str) -> None:
        """Record a choice, in words, once."""
        if choice not in self.made:
            self.made.append(choice)

    def refuse(self, key: str, reason: str) -> None:
        """Refuse a key that would have no effect, if the study gives it."""
        if getattr(self.keys, key) is not None:
            raise BadKey(key, f"doesn't go with {self.file}: {reason}")

    def doubt(self, key: str, sign: str, fix: str) -> Unsettled:
        """Return the refusal of a file that shows a `sign` against a guess, which `key` settles."""
        return Unsettled(key, f"{self.file}: {sign}. {fix}")
