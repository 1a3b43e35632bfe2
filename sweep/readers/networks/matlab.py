"""The variables of a MATLAB file. A structure's fields are named like `pore.volume`."""

import io
import struct
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from poresweep.tabular import TableError

_HEADER = 128  # bytes above the first variable

Variables = dict[str, Any]  # arrays, dense or sparse; None for what is neither


def variables(data: bytes) -> Variables:
    is_hdf5 = b"\x89HDF" in (data[:4], data[512:516])  # MATLAB's version 7.3
    try:
        return _of_hdf5(data) if is_hdf5 else _of_classic(data)
    except Exception as error:  # SciPy, zlib and HDF5 each have their own
        raise TableError(f"can't be read as a MATLAB or HDF5 file: {error}") from None


def _of_classic(data: bytes) -> Variables:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB"):
        _check_lengths(data)
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(io.BytesIO(data))
    return {
        path: array
        for name, value in loaded.items()
        if not name.startswith("__")
        for path, array in _fields(name, value)
    }


def _check_lengths(data: bytes) -> None:
    """SciPy's reader can crash on a file whose variables are not as long as they say."""
    place, order = _HEADER, "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while place + 8 <= len(data):
        place += 8 + struct.unpack_from(f"{order}I", data, place + 4)[0]
    if place != len(data):
        raise ValueError("its variables don't add up to its length, so it is cut off or damaged")


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    kind = getattr(value, "dtype", np.dtype(object))
    if kind.names and value.size == 1 and type(value) is np.ndarray:
        for field in kind.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif kind.kind == "O" and all(_is_word(item) for item in np.ravel(value)) and np.size(value):
        yield name, np.array([item.item() for item in np.ravel(value)])
    else:
        if hasattr(value, "check_format"):  # a sparse matrix
            value.check_format()
        yield name, value if kind.kind in "biufcU" else None


def _is_word(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype.kind == "U" and item.size == 1


def _of_hdf5(data: bytes) -> Variables:
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:
        return dict(_members(file, "", is_matlab=data.startswith(b"MATLAB")))


def _members(group: Any, prefix: str, is_matlab: bool) -> Iterator[tuple[str, Any]]:
    import h5py
    from scipy import sparse

    for name in group:
        # A link may lead to another file, of which a store would know nothing.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        member, path = group[name], prefix + name
        if "MATLAB_sparse" in member.attrs:
            starts, rows = member["jc"][()].astype(int), member.get("ir", np.zeros(0))[()]
            values = member.get("data", np.zeros(0))[()]
            shape = (int(member.attrs["MATLAB_sparse"]), len(starts) - 1)
            matrix = sparse.csc_array((values, rows.astype(int), starts), shape)
            matrix.check_format()
            yield path, matrix
        elif isinstance(member, Mapping):
            yield from _members(member, f"{path}.", is_matlab)
        elif _holds_numbers(member):
            yield path, np.asarray(member[()]).T if is_matlab else np.asarray(member[()])
        else:
            yield path, None


def _holds_numbers(dataset: Any) -> bool:
    is_other = {"MATLAB_object_decode", "MATLAB_empty"} & dataset.attrs.keys()
    is_text = dataset.attrs.get("MATLAB_class") == b"char"
    is_elsewhere = dataset.external or dataset.is_virtual
    return dataset.dtype.kind in "biuf" and not (is_other or is_text or is_elsewhere)
