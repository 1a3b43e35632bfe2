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
    """Those that the study gives, beside `format`."""

    header: bool | None = None
    columns: tuple[str, ...] | None = None
    variable: str | None = None


NO_KEYS = NetworkKeys()


@dataclass
class Choices:
    """A reader notes each choice by which it leaves the plain reading, for the log and the store.

    Where it notes none, its network must be that of `plain.py`.
    """

    file: str  # its name, for messages
    format: Format | None = None
    keys: NetworkKeys = NO_KEYS
    made: list[str] = field(default_factory=list)

    def note(self, choice: str) -> None:
        if choice not in self.made:
            self.made.append(choice)

    def refuse(self, key: str, reason: str) -> None:
        """A key that would have no effect."""
        if getattr(self.keys, key) is not None:
            raise BadKey(key, f"doesn't go with {self.file}: {reason}")

    def doubt(self, key: str, sign: str, fix: str) -> Unsettled:
        """The refusal for a sign against a guess."""
        return Unsettled(key, f"{self.file}: {sign}. {fix}")
