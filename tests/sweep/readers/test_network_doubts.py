"""Signs against a guess stop the reader, and the key that it names settles them."""

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from poresweep.errors import BadKey, Unsettled
from support.media import refusal
from support.networks import (
    BONDS,
    FROM_1,
    MATRIX,
    NEIGHBOURS,
    ONES,
    WEIGHTED,
    WFF,
    assert_is_the_network,
    lines,
    network,
    saved,
)

NUMBERED = [(row, *bond) for row, bond in enumerate(FROM_1)]
LETTERS = [("abcdef"[one], "abcdef"[other]) for one, other in BONDS]
PADDED = [[cell + 1, *[k + 1 for k in row], 0][:4] for cell, row in enumerate(NEIGHBOURS)]
HALVES = [[cell, *[k for k in row if k > cell]] for cell, row in enumerate(NEIGHBOURS)]
ENDS = ["source", "target"]
LAPLACIAN = sparse.coo_array(np.diag(MATRIX.sum(axis=0)) - MATRIX)


def npz(**arrays):
    return lambda path: np.savez(path, **arrays), "net.npz"


@pytest.mark.parametrize(
    ("file", "sign", "keys", "wff"),
    [
        ("6 7\n" + lines(FROM_1), "looks like the counts", {"header": True}, ONES),
        ("7 6\n" + lines(BONDS), "looks like the counts", {"header": True}, ONES),
        ("6 14\n" + lines(BONDS), "looks like the counts", {"header": True}, ONES),
        ("6 9\n" + lines(WEIGHTED), "doesn't count its cells", {"header": True}, WFF),
        ("0,1,2\n" + lines(WEIGHTED, ","), "that pandas writes", {"header": True}, WFF),
        ("left right\n" + lines(LETTERS), "cells or names", {"header": True}, ONES),
        (lines(NUMBERED), "rises from row to row", {"columns": ["", *ENDS]}, ONES),
        ("from to\n" + lines(NUMBERED), "3 fields, not 2", {"columns": ["", *ENDS]}, ONES),
        (
            lines((a, "pp", b) for a, b in BONDS),
            "both numbers and text",
            {"columns": ["source", "", "target"]},
            ONES,
        ),
        (
            lines((a, "pp", b) for a, b in LETTERS),
            "is also a cell",
            {"columns": ["source", "", "target"]},
            ONES,
        ),
        (
            lines((a, b, f"{wff}kT") for a, b, wff in WEIGHTED),
            "looks like a strength",
            {"columns": [*ENDS, ""]},
            ONES,
        ),
        (
            lines((a, b, 7, wff) for a, b, wff in WEIGHTED),
            "not whole",
            {"columns": [*ENDS, "length", "wff"]},
            WFF,
        ),
        (
            lines((*bond, 1990 + row) for row, bond in enumerate(WEIGHTED)),
            "7 values in 7 rows",
            {"columns": [*ENDS, "wff", "year"]},
            WFF,
        ),
        (
            lines((wff, a, b) for a, b, wff in WEIGHTED),
            "odd name for a cell",
            {"columns": ["wff", *ENDS]},
            WFF,
        ),
        (
            "left,right,w\n" + lines(WEIGHTED, ","),
            "has the columns left, right, w",
            {"columns": [*ENDS, "wff"]},
            WFF,
        ),
        (
            "i,j,pore1,pore2\n" + lines(((0, 0, *bond) for bond in BONDS), ","),
            "or in pore1 and pore2",
            {"columns": ["i", "j", *ENDS]},
            ONES,
        ),
        ("# n1 n2 radius\n" + lines(WEIGHTED), "its comment", {"columns": [*ENDS, "r"]}, ONES),
        (lines(BONDS + [(k, k) for k in range(6)]), "to itself", {"columns": ENDS}, ONES),
        (lines(PADDED), "neighbours of each cell", {"format": "adjacency"}, ONES),
        (
            "from,to\n" + lines(((k, " ".join(map(str, row))) for k, *row in HALVES[:5]), ","),
            "several cells",
            {"format": "adjacency"},
            ONES,
        ),
        (lines(HALVES), "fields, not", {"format": "adjacency"}, ONES),
        ("a b c\nb c\nc d\nd e f\ne f\n", "line . ", {"format": "adjacency"}, ONES),
        ("source,target,w_ff\n" + lines(WEIGHTED, ","), "and no wff", {"wff": "w_ff"}, WFF),
        ("source,target,wmf\n" + lines(WEIGHTED, ","), "not for its cells", {"wmf": 0}, ONES),
        (npz(A=MATRIX, B=np.eye(6)), "in A or in B", {"variable": "A"}, WFF),
        (npz(bonds=WEIGHTED), "7 rows of 3", {"columns": [*ENDS, "wff"]}, WFF),
        (npz(A=np.triu(MATRIX) + np.eye(6)), "6 x 6", {"format": "matrix"}, WFF),
        (
            npz(**{"throat.conns": BONDS, "throat.wff": np.transpose([WFF, ONES])}),
            "not one number for each throat",
            {"wff": "wff_0"},
            WFF,
        ),
        (
            (lambda path: scipy_io.mmwrite(path, LAPLACIAN), "net.mtx"),
            "Laplacian",
            {"wff": "-entry"},
            WFF,
        ),
    ],
)
def test_the_named_key_settles_a_doubt(tmp_path, file, sign, keys, wff):
    file = (file,) if isinstance(file, str) else file
    with pytest.raises(Unsettled, match=sign) as error:
        network(tmp_path, *file)
    (key,) = keys
    assert key == error.value.key or f"{key} = " in error.value.problem
    assert_is_the_network(network(tmp_path, *file, **keys), wff)


def test_a_small_square_table_is_either(tmp_path):
    text = "0 2 3\n2 0 1\n3 1 0\n"
    with pytest.raises(Unsettled, match=r"format: .* is square"):
        network(tmp_path, text)
    assert network(tmp_path, text, format="matrix").sample(1, 0).wff.tolist() == [2, 3, 1]
    assert network(tmp_path, text, format="edges").pores.bonds.tolist() == [[0, 2], [1, 3]]


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (lines(FROM_1) + "0 0\n", "marks the end"),
        (lines((k, 0) for k in range(1, 7)) + "# edges\n" + lines(FROM_1), "a list of cells"),
        (lines((x, 0, x, 1) for x in (3, 1, 2, 4, 9)), "two places x y"),
        (lines((1, 2, k) for k in range(5)), "repeat a bond with other values"),
        (lines((a, "->", b) for a, b in LETTERS), "odd name"),
    ],
)
def test_other_signs(tmp_path, text, sign):
    with pytest.raises(Unsettled, match=sign):
        network(tmp_path, text)


def test_a_first_row_like_pandas_header_is_logged(tmp_path):
    text = "0,1\n" + lines(FROM_1, ",")
    assert any("header = true" in line for line in network(tmp_path, text).remarks())
    assert_is_the_network(network(tmp_path, text, header=True), ONES)
    assert not any("header" in line for line in network(tmp_path, text, header=False).remarks())


def test_attributes_that_are_not_used_are_logged(tmp_path):
    found = network(tmp_path, "source,target,radius,length\n1,2,3,4\n", wff="radius")
    assert "net.txt: not used, of its bonds: length" in found.remarks()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": ENDS}, "columns: has 2 names, but net.txt has 3 columns"),
        ({"columns": ["a", "b", "c"]}, 'one column "source"'),
        ({"columns": "source"}, "columns: must be a list"),
        ({"header": "yes"}, "header: must be true or false"),
        ({"variable": "A"}, "variable: goes only with a file of arrays"),
        ({"format": "matrix"}, "no square matrix"),
        ({"format": "dimacs"}, "no line like p edge"),
        ({"format": "gml", "header": True}, "header: goes only with"),
        ({"file": np.zeros((80, 80, 80)).tolist()}, "file: must be the name of one file"),
        ({"cell_file": "1 2\n" * 9999}, "cell_file: must be the name of a file, and not its text"),
    ],
)
def test_keys_that_do_not_fit(tmp_path, keys, message):
    found = refusal("network", folder=tmp_path, **{"file": saved(tmp_path, lines(WEIGHTED))} | keys)
    assert message in found
    assert len(found) < 300


def test_a_file_may_not_count_more_cells_than_the_limit(tmp_path):
    with pytest.raises(BadKey, match="the limit"):
        network(tmp_path, "p edge 999999999999 1\ne 1 2\n")
