"""Networks in files of arrays, NumPy's and MATLAB's: OpenPNM's, a matrix, or a list of bonds."""

import re
from typing import Any

import numpy as np

from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array
from poresweep.sweep.readers.input_file import numpy_arrays
from poresweep.sweep.readers.networks import column_names, openpnm
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.content import Content
from poresweep.sweep.readers.networks.matrices import matrix_network
from poresweep.sweep.readers.networks.named_arrays import NamedArrays, matlab_or_hdf5_arrays
from poresweep.sweep.readers.networks.pores import PoreNetwork, Properties
from poresweep.sweep.tables import suggestion
from poresweep.tabular import TEXT, Column, TableError

_POSITIONS = re.compile(r"(pore|node|cell)?_?(coord(inate)?s?|pos(itions?)?|xyz?|points|nodes)")
_OF_BONDS = ("wff", "weight", "weights", "type", "bond_type")
_OF_CELLS = ("wmf", "volume", "region_volume", "x", "y", "z")


def read_arrays(content: Content, choices: Choices) -> PoreNetwork:
    """Return the network in a NumPy, MATLAB or HDF5 file."""
    if content.data.startswith((b"PK", b"\x93NUMPY")) or content.suffix == ".npz":
        arrays = numpy_arrays(content.name, content.data)
    else:
        arrays = matlab_or_hdf5_arrays(content.data)
        choices.note("it is a MATLAB or HDF5 file")
    if openpnm.has_conns(arrays) and choices.keys.variable is None:
        choices.refuse("columns", "OpenPNM's arrays have their own names")
        return openpnm.from_arrays(arrays, choices)
    return network_in(_with_scipy_matrix(arrays), choices)


def network_in(arrays: NamedArrays, choices: Choices) -> PoreNetwork:
    """Return the network whose bonds are one of the arrays. The others are its attributes."""
    name = _chosen(arrays, choices)
    bonds, what = arrays[name], f"its array {name}" if name else "it"
    others = {key: array for key, array in arrays.items() if key != name}
    if _is_matrix(bonds, choices):
        choices.note(f"{what} is an adjacency matrix")
        of_cells, of_bonds = _attributes(others, bonds.shape[0], None)
        if "wff" in of_bonds:
            raise TableError("has wff beside its matrix; make the strengths the matrix's entries")
        properties = Properties()
        for key, values in of_cells.items():
            properties.add(key, values)
        return matrix_network(bonds, properties)
    choices.note(f"{what} lists the bonds")
    ends, own = _ends(bonds, what, choices)
    if not (np.isfinite(ends) & (ends >= 0) & (ends == np.round(ends))).all():
        raise TableError(f"{what} must hold the numbers of cells, which count from 0 or from 1")
    of_cells, of_bonds = _attributes(others, _cell_count(others, ends), len(ends))
    return openpnm.network_of(of_cells, of_bonds | own, ends, choices)


def _with_scipy_matrix(arrays: NamedArrays) -> NamedArrays:
    """Put together the matrix that `scipy.sparse.save_npz` keeps as several arrays, if it did."""
    if not {"format", "shape", "data"} <= arrays.keys():
        return arrays
    from scipy import sparse

    try:
        kind = str(arrays["format"].astype(str))
        if kind == "coo" and "coords" in arrays:
            parts = [arrays["coords"]]
        elif kind == "coo":
            parts = [(arrays["row"], arrays["col"])]
        elif kind == "dia":
            parts = [arrays["offsets"]]
        else:
            parts = [arrays["indices"], arrays["indptr"]]
        matrix = getattr(sparse, f"{kind}_array")((arrays["data"], *parts), tuple(arrays["shape"]))
        if hasattr(matrix, "check_format"):
            matrix.check_format()
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise TableError(f"is no sparse matrix as SciPy saves them: {error}") from None
    return {"": matrix}


def _chosen(arrays: NamedArrays, choices: Choices) -> str:
    """Return the name of the array that holds the bonds."""
    if (name := choices.keys.variable) is not None:
        if name not in arrays:
            fix = suggestion(name, filter(None, arrays))
            raise BadKey("variable", f'{choices.file} has no array "{name}"; {fix}')
        if getattr(arrays[name], "ndim", 0) != 2:
            raise BadKey("variable", f"{name} is neither a matrix nor a list of bonds")
        return name
    tables = [name for name, array in arrays.items() if getattr(array, "ndim", 0) == 2]
    tables = [name for name in tables if min(arrays[name].shape) > 1]
    likely = [name for name in tables if not _POSITIONS.fullmatch(_last_part(name))]
    if len(likely) > 1:
        sign = f"its bonds may be in {' or in '.join(likely[:10])}"
        raise choices.doubt("variable", sign, f'Choose one, as in variable = "{likely[0]}"')
    if likely:
        return likely[0]
    if any(array is None for array in arrays.values()):
        raise TableError(
            "holds pickled objects or MATLAB objects, which are never loaded; write it with "
            "numpy.savez(file, **network), or save adjacency(G) in MATLAB"
        )
    found = ", ".join(list(filter(None, arrays))[:20]) or "none with two dimensions"
    raise TableError(
        f"has no array throat.conns, adjacency matrix or list of bonds, but {found}; write it "
        'with numpy.savez(file, **network). An image needs kind = "voxels"'
    )


def _is_matrix(array: Any, choices: Choices) -> bool:
    """Return whether an array is an adjacency matrix, and not a list of bonds. Doubt is refused."""
    rows, width = array.shape
    if not isinstance(array, np.ndarray) or choices.format == "matrix":
        return True
    if rows != width or choices.keys.columns or choices.format == "edges":
        return False
    is_symmetric = array.dtype.kind in "biuf" and np.allclose(array, array.T, equal_nan=True)
    is_triangular = not (np.tril(array).any() and np.triu(array).any())
    # The smallest square arrays may have these shapes by chance.
    if rows > 2 and (is_symmetric or is_triangular) and not array.diagonal().all():
        return True
    if rows > 4 and is_symmetric and (array != array.diagonal()).any(axis=0).all():
        return True
    raise choices.doubt(
        "format",
        f"its array of {rows} x {rows} may be an adjacency matrix or not",
        'Give format = "matrix" if it is one, or format = "edges" if each row is a bond. An image '
        'needs kind = "voxels"',
    )


def _ends(array: Array, what: str, choices: Choices) -> tuple[Array, openpnm.Entries]:
    """Return the two cells of each bond, and the bonds' attributes in the other columns."""
    if array.dtype.kind not in "iuf":
        raise TableError(f'{what} holds no numbers of cells. An image needs kind = "voxels"')
    names = choices.keys.columns
    rows, width = array.shape
    if rows == 2 and width > 2 and width != len(names or ()):  # each column is a bond
        array = array.T
    if names is None and array.shape[1] == 2:
        return array, {}
    if names is None:
        example = column_names.listed(["source", "target", "wff", *[""] * (array.shape[1] - 3)])
        raise choices.doubt(
            "columns",
            f"{what} has {array.shape[0]:,} rows of {array.shape[1]:,} columns",
            f"If each row is a bond, name them, as in columns = {example}. An image needs "
            'kind = "voxels"',
        )
    # by_key sorts out columns by their names alone, so each carries only its place.
    places = [Column("", np.array([k], TEXT), np.zeros(1, int)) for k in range(array.shape[1])]
    bonds = column_names.by_key(places, choices)
    named = {column.name.lower(): array[:, int(column.text[0])] for column in bonds.others}
    named.pop("", None)
    return array[:, [int(end.text[0]) for end in bonds.ends]], dict(named)


def _last_part(name: str) -> str:
    """Return a name without the structure that holds it: `net.Volume` is `volume`."""
    return name.rpartition(".")[2].lower()


def _cell_count(arrays: NamedArrays, ends: Array) -> int:
    """Return the length of an array that must be the cells', or else the fewest cells there are."""
    for name, array in arrays.items():
        if isinstance(array, np.ndarray) and array.size > 1:
            if _last_part(name) in _OF_CELLS:
                return array.size
            if _POSITIONS.fullmatch(_last_part(name)):
                return int(array.shape[0] if array.shape[-1] in (2, 3) else array.shape[-1])
    highest = int(ends.max(initial=0))
    return highest + 1 if 0 in ends else highest


def _attributes(
    arrays: NamedArrays, cells: int, bonds: int | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes of the cells and of the bonds, told apart by their lengths.

    Where the lengths are equal, a usual name decides. `bonds` is None beside a matrix.
    """
    of_cells: dict[str, Any] = {}
    of_bonds: dict[str, Any] = {}
    for path, array in arrays.items():
        name = _last_part(path)
        row = np.squeeze(array) if isinstance(array, np.ndarray) else np.zeros((0, 0))
        if _POSITIONS.fullmatch(name) and row.ndim == 2 and cells in row.shape:
            of_cells |= zip("xyz", row.T if len(row) == cells else row, strict=False)
        elif name in ("wff", "wmf") and not (row.ndim == 0 or row.shape in [(cells,), (bonds,)]):
            raise TableError(f"its {name} has not one number for each cell or bond; remove it")
        elif name in ("wff", "wmf") and row.ndim == 0:
            owner, count = (of_cells, cells) if name == "wmf" else (of_bonds, bonds or 0)
            owner[name] = np.full(count, row)
        else:
            if row.shape == (cells,) and not (name in _OF_BONDS and bonds in (cells, None)):
                of_cells[name] = row
            if row.shape == (bonds or cells,) and not (name in _OF_CELLS and bonds == cells):
                of_bonds[name] = row
    return of_cells, of_bonds
