"""The three kinds of compression that a network's or an image's file may have."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from typing import IO, Any, NamedTuple


class Compression(NamedTuple):
    """One way to compress a single file."""

    suffix: str
    signature: bytes  # a pattern for the first bytes of the file
    open: Callable[[IO[bytes]], Any]  # from a compressed stream to a plain one


COMPRESSIONS = (
    Compression("gz", rb"\x1f\x8b\x08", gzip.open),
    # "BZh" alone could be a cell's label. A block follows it, or the end of an empty file.
    Compression("bz2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    Compression("xz", rb"\xfd7zXZ\0", lzma.open),
)
SUFFIXES = "|".join(compression.suffix for compression in COMPRESSIONS)  # for a pattern


def compression_of(start: bytes) -> Compression | None:
    """Return the compression of a file with these first bytes, or None if it has none."""
    for compression in COMPRESSIONS:
        if re.match(compression.signature, start):
            return compression
    return None
