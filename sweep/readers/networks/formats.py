"""Which format a network's file has, by the way it starts or by its name."""

import re
from typing import get_args

from poresweep.errors import BadKey
from poresweep.sweep.readers.networks.choices import Format
from poresweep.sweep.readers.networks.content import Content
from poresweep.sweep.readers.networks.openpnm import CONNS
from poresweep.tabular import TableError

# The suffixes of tables of text.
_TABLES = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".edges", ".edgelist", ".el", ""),
    *(".ncol", ".edge", ".adj", ".mat", ".graph", ".net", ".out", ".asc", ".sif"),
)
_BY_SUFFIX: dict[str, Format] = {
    ".graphml": "graphml",
    ".xml": "graphml",
    ".npz": "arrays",
    ".adjlist": "adjacency",
    ".metis": "metis",
    ".mtx": "matrix-market",
    ".json": "json",
}
_BINARY = re.compile(rb"PK\x03\x04|\x93NUMPY|MATLAB \d\.\d MAT-file|\x89HDF")
_COMMENTS = r"\A(?:\s*[#%].*\n)*+\s*"
# Patterns for the start of the formats that are read, and of those that are only recognised.
_BY_START: dict[Format, str] = {
    "matrix-market": r"(?i)\A\s*%+ ?MatrixMarket",
    "gexf": r"(?s)\A\s*<.*?<gexf\b",
    "graphml": r"\A\s*<(\?xml|graphml|!--)",
    "pajek": r"(?i)" + _COMMENTS + r"(\*network.*\s+)?\*vertices\s+\d",
    "dimacs": r"\A(?:\s*(?:c\b|[#%]).*\n)*+\s*p[ \t]+[A-Za-z]+[ \t]+\d+[ \t]+\d+[ \t]*\n",
    "gml": _COMMENTS + r"((Creator|Version)\s.*\s+)*graph\s*\[",
    "json": r'\A\s*\{\s*"[^"\n]*"\s*:',
}
_NOT_READ = {
    r"(?i)\A(\s*[/#].*\n)*+\s*(strict\s+)?(di)?graph\b[^\n{]*\s*\{(?![}'\"])": "a Graphviz file",
    r"\A# Created by Octave": "in Octave's text format (save -v7 gives one that is read)",
    r"\A# vtk DataFile": "a VTK file",
    r"\A# (AmiraMesh|Avizo)": "an AmiraMesh file",
    r"(?i)\Adl[\s,]+n\s*=": "a UCINET file",
    r"\Anodedef>": "a GDF file",
    r"\A(#.*\n)*LEDA\.GRAPH": "a LEDA file",
}


def format_of(content: Content, given: Format | None) -> Format | None:
    """Return a file's format, or None for a table of text, whose rows must tell its layout."""
    if given not in (None, "edges"):
        return "arrays" if given in ("openpnm", "matrix") and _is_binary(content) else given
    if _is_binary(content):
        return "arrays"
    head = content.data[:65_536].replace(b"\0", b"").decode("latin-1")  # UTF-16 too
    head = head.lstrip("\xef\xbb\xbf\xff\xfe").replace("\r\n", "\n").replace("\r", "\n")
    for format, start in _BY_START.items():
        if re.match(start, head):
            return format
    for start, kind in _NOT_READ.items():
        if re.match(start, head):
            raise TableError(f"is {kind}, which is not read; save it as GraphML or an edge list")
    if given or content.suffix in _BY_SUFFIX:
        return given or _BY_SUFFIX[content.suffix]
    if content.suffix in _TABLES or content.name.startswith("out."):  # KONECT's
        return "openpnm" if CONNS.search(head) else None
    raise BadKey(
        "format",
        f"the name {content.name} doesn't tell it; choose from {', '.join(get_args(Format))}",
    )


def _is_binary(content: Content) -> bool:
    """Return whether a file is NumPy's, MATLAB's or HDF5. MATLAB's version 4 has no signature."""
    is_old_matlab = content.suffix == ".mat" and b"\0\0\0" in content.data[:20]
    return bool(_BINARY.match(content.data)) or is_old_matlab or content.suffix == ".npz"
