"""MATLAB files up to version 7, for networks and images alike. Version 7.3 is an HDF5 file.

SciPy reads them, but trusts what it reads: one damaged byte can crash the whole process. So each
variable is checked first. In the file, a variable is a tree of elements. Each element starts with
a tag of 8 bytes, which holds its type and its length.
"""

import io
import struct
import warnings
import zlib
from typing import IO, Any

_HEADER_BYTES = 128
_TAG_BYTES = 8
# The types of elements.
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS_OR_TEXT = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The classes of matrices, and the bit among a matrix's flags that makes it complex.
_CHARACTERS, _SPARSE, _DENSE = 4, 5, range(6, 16)
_COMPLEX = 0x800


def list_variables(stream: IO[bytes]) -> list[tuple[str, tuple[int, ...], str]]:
    """Return the name, the shape and MATLAB's class of each variable, without reading values."""
    from scipy.io import whosmat

    stream.seek(0)
    return list(whosmat(stream))


def read_variables(stream: IO[bytes], only: str | None = None) -> dict[str, Any]:
    """Return every variable as SciPy gives it, or `only` one. Damage raises an exception."""
    from scipy.io import loadmat

    stream.seek(0)
    header = stream.read(_HEADER_BYTES)
    if header.startswith(b"MATLAB"):  # version 4 has no header, and SciPy reads it safely
        _check_variables(stream, "<" if header.endswith(b"IM") else ">", only)
    stream.seek(0)
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(stream, variable_names=None if only is None else [only])
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    for value in variables.values():
        if hasattr(value, "check_format"):  # a sparse matrix, whose indices may point anywhere
            value.check_format()
    return variables


def _check_variables(stream: IO[bytes], byte_order: str, only: str | None) -> None:
    """Raise unless the variables that are to be read are whole."""
    size = stream.seek(0, io.SEEK_END)
    spans = []
    end = _HEADER_BYTES
    while end + _TAG_BYTES <= size:
        start = stream.seek(end)
        _, length = struct.unpack(f"{byte_order}II", stream.read(_TAG_BYTES))
        end = start + _TAG_BYTES + length
        spans.append((start, end))

    if only is None:
        is_whole = end == size
    else:
        names = [name for name, _, _ in list_variables(stream)]
        spans = [spans[names.index(only)]]
        is_whole = spans[0][1] <= size
    if not is_whole:
        raise ValueError("its variables don't add up to its length, so it is cut off or damaged")

    for start, end in spans:
        stream.seek(start)
        variable = stream.read(end - start)
        if struct.unpack_from(f"{byte_order}I", variable)[0] == _COMPRESSED:
            variable = zlib.decompressobj().decompress(memoryview(variable)[_TAG_BYTES:])
        _check_elements(variable, byte_order)


def _check_elements(variable: bytes, byte_order: str) -> None:
    """Raise unless each matrix in a variable is followed by the arrays that its flags promise."""
    place = promised = 0
    while place + _TAG_BYTES <= len(variable):
        kind, length = struct.unpack_from(f"{byte_order}II", variable, place)
        place += _TAG_BYTES
        if kind > 0xFFFF:
            # A small element has its length in the upper half of its type, and its data in the tag.
            kind, length = kind & 0xFFFF, 0
        if promised:
            if kind not in _NUMBERS_OR_TEXT:
                break
            promised -= 1
        if kind == _MATRIX and length:
            # Step into it. It starts with its flags, an element of 8 bytes.
            (flags,) = struct.unpack_from(f"{byte_order}I", variable, place + _TAG_BYTES)
            promised = _arrays_of_matrix(flags)
            place += _TAG_BYTES + 8
        else:
            place += length + -length % 8  # elements are padded to multiples of 8 bytes
    if promised:
        raise ValueError("a variable lacks the values that it promises, so it is damaged")


def _arrays_of_matrix(flags: int) -> int:
    """Return how many plain arrays follow a matrix's flags. A structure or a cell has matrices."""
    matrix_class = flags & 0xFF
    parts = 2 if flags & _COMPLEX else 1
    if matrix_class == _CHARACTERS:
        return 3  # its shape, its name and its text
    if matrix_class == _SPARSE:
        return 4 + parts  # its shape, its name, its rows, its columns' starts and its values
    if matrix_class in _DENSE:
        return 2 + parts
    return 0
