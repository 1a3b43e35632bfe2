"""The arrays in a MATLAB or HDF5 file, by name. A structure's fields are like `pore.volume`."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from poresweep.sweep.readers import matlab
from poresweep.tabular import TableError

NamedArrays = dict[str, Any]  # arrays, dense or sparse; None for what is neither


def matlab_or_hdf5_arrays(data: bytes) -> NamedArrays:
    """Return every variable in the content of a file."""
    # MATLAB's version 7.3 is HDF5, after a header of 512 bytes.
    is_hdf5 = b"\x89HDF" in (data[:4], data[512:516])
    try:
        return _of_hdf5(data) if is_hdf5 else _of_matlab(data)
    except Exception as error:  # SciPy, zlib and HDF5 each have their own
        raise TableError(f"can't be read as a MATLAB or HDF5 file: {error}") from None


def _of_matlab(data: bytes) -> NamedArrays:
    arrays: NamedArrays = {}
    for name, value in matlab.read_variables(io.BytesIO(data)).items():
        arrays.update(_fields(name, value))
    return arrays


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield a variable with its name, or for a structure each of its fields."""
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


def _of_hdf5(data: bytes) -> NamedArrays:
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:
        return dict(_members(file, "", is_matlab=data.startswith(b"MATLAB")))


def _members(group: Any, prefix: str, is_matlab: bool) -> Iterator[tuple[str, Any]]:
    """Yield each array in an HDF5 group and in the groups inside it, with its full name."""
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
    """Return whether an HDF5 dataset is an array of numbers that lies in this file."""
    is_other = {"MATLAB_object_decode", "MATLAB_empty"} & dataset.attrs.keys()
    is_text = dataset.attrs.get("MATLAB_class") == b"char"
    is_elsewhere = dataset.external or dataset.is_virtual
    return dataset.dtype.kind in "biuf" and not (is_other or is_text or is_elsewhere)
