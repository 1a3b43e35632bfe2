import io
import pickle

import numpy as np
import pytest

from poresweep.errors import InputError
from poresweep.sweep.readers.input_file import InputFile
from poresweep.sweep.readers.networks import read_network

# One network in every format: a triangle with a tail, and where the format allows a lone cell.
BONDS = [[0, 1], [0, 2], [1, 2], [2, 3]]
WFF = [1.5, 2.0, 0.25, 3.0]
VOLUMES = [1.0, 2.0, 3.0, 4.0, 5.0]
ROWS = "1,0,1.5\n1,2,0.25\n0,2,2\n2,3,3\n"
EDGES = "source,target,wff\n" + ROWS
CELLS = "id,volume\n0,1\n1,2\n2,3\n3,4\n4,5\n"
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
  <key id="v" for="node" attr.name="Volume" attr.type="double"><default>5</default></key>
  <key id="w" for="edge" attr.name="wff" attr.type="double"/>
  <key id="n" for="edge" attr.name="wff" attr.type="long"/>
  <graph edgedefault="directed">
    <edge source="b" target="a"><data key="w">1.5</data></edge>
    <node id="a"><data key="v">1</data><data key="g"><y:node/></data></node>
    <node id="b"><data key="v">2</data></node> <node id="c"><data key="v">3</data></node>
    <node id="d"><data key="v"> 4 </data></node> <node id="e"/>
    <edge source="b" target="c"><data key="w">0.25</data></edge>
    <edge source="a" target="c"><data key="n">2</data></edge>
    <edge source="c" target="d"><data key="n">3</data></edge>
  </graph>
</graphml>"""
OPENPNM = """\
{0}throat.wff,{0}throat.conns[0],{0}throat.conns[1],water.pore.volume,{0}pore.volume,{0}pore.left
1.5,0,1,9,1,True
0.25,1,2,9,2,False
2,0,2,9,3,False
3,2,3,9,4,False
,,,9,5,False
"""
ARRAYS = {"throat.conns": BONDS, "throat.wff": WFF, "pore.volume": VOLUMES, "param.ndim": 3}
STATOIL = {
    "node1": "3 1.0E-003 1.0E-003 1.0E-003\n1 0.1 0.2 0.3 2 -1 2 1 0 1 2\n"
    "2 0.4 0.5 0.6 2 1 0 0 1 2 3\n3 0.7 0.8 0.9 0 0 0\n",
    "node2": "1 1E-014 4E-006 0.03 0\n2 2E-014 5E-006 0.03 0\n3 3E-014 6E-006 0.03 0\n",
    "link1": "3\n1 -1 1 1E-006 0.03 7E-006\n2 2 1 2E-006 0.03 8E-006\n3 2 0 3E-006 0.03 9E-006\n",
    "link2": "1 -1 1 1 1 10 1E-016 0\n2 2 1 1 1 20 2E-016 0\n3 2 0 1 1 30 3E-016 0\n",
}


def npz(**arrays):
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def save(name, data):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return tmp_path / name

    def read(data, name="net.csv", cells=None, format=None):
        cell_file = cells and InputFile.at(save("cells.csv", cells))
        return read_network(save(name, data), format, cell_file)[0]

    return read


@pytest.fixture
def statoil(tmp_path, read):
    def statoil(named="node1", **changes):
        for part, text in (STATOIL | changes).items():
            (tmp_path / f"rock_{part}.dat").write_text(text)
        return read((STATOIL | changes)[named], f"rock_{named}.dat")

    return statoil


@pytest.mark.parametrize(
    "text",
    [
        EDGES,
        ROWS,
        ROWS.replace(",", " ").replace(".", ","),
        EDGES.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        "Edges from left to right\n\nFrom,To,WFF (kJ)\n" + ROWS,
        "# FromNodeId\tToNodeId\twff\n" + ROWS.replace(",", "\t"),
        "1 2 1.5\n3 2 0.25\n1 3 2\n3 4 3\n",
        "9.0,1e1,1.5\n10,11,0.25\n9,11,2\n11,200,3\n",
        "pore a,pore b,1.5\npore b,pore c,0.25\npore a,pore c,2\npore c,pore d,3\n",
        "h,i,1.5\nh,j,2\ni,j,0.25\nj,k,3\n",  # i,j is a bond here, and no header
        ",wff,target,source,note\n0,1.5,0,1,\n1,0.25,2,1,x\n2,2,2,0,\n3,3,3,2,\n",
        "0 1 {'wff': 1.5}\n0 2 {'wff': 2}\n1 2 {'wff': np.float64(0.25)}\n2 3 {'wff': 3}\n",
    ],
)
def test_edge_lists(read, text):
    network = read(text)
    assert (network.cells, network.bonds.tolist()) == (4, BONDS)
    assert network.of_bonds.numbers["wff"].tolist() == WFF


def test_letters_that_spell_a_header_lose_no_rows(read):
    assert read("h,i\nh,j\ni,j\nj,k\n").bonds.tolist() == BONDS


@pytest.mark.parametrize(
    "file",
    [
        {"data": EDGES, "cells": CELLS},
        {"data": EDGES, "cells": CELLS.replace("id", "")},
        {"data": GRAPHML, "name": "net.GraphML"},
        {"data": GRAPHML.encode("utf-16"), "name": "net.any", "format": "graphml"},
        {"data": OPENPNM.format("net.")},
        {"data": OPENPNM.format("network | net_01 | ").replace(",", ";")},
        {"data": npz(**ARRAYS, notes={"pickled": 1}), "name": "net.npz"},
    ],
)
def test_formats_that_list_their_cells_keep_isolated_ones(read, file):
    network = read(**file)
    assert (network.cells, network.bonds.tolist()) == (5, BONDS)
    assert network.of_bonds.numbers["wff"].tolist() == WFF
    assert network.of_cells.numbers["volume"].tolist() == VOLUMES


def test_cells_follow_their_table(read):
    network = read("from,to\nb,a\nA,b\n", cells="name,x\nb,1\nlone,2\nA,3\na,4\n")
    assert network.bonds.tolist() == [[0, 2], [0, 3]]


def test_self_loops_and_repeats_are_counted(read):
    network = read(EDGES + "0,1,7\n4,4,1\n3,2,3\n")
    assert (network.cells, network.bonds.tolist()) == (5, BONDS)
    assert network.of_bonds.numbers["wff"].tolist() == WFF
    assert network.remarks == (
        "self-loops dropped: 1",
        "repeated bonds merged into the first of each pair: 2 (they differ in wff)",
    )


def test_bond_types(read):
    network = read("0 1 wide\n1 2 Narrow\n0 2 WIDE.\n2 3 ｎarrow\n")
    assert (network.type_names, network.bond_type.tolist()) == (("narrow", "wide"), [1, 1, 0, 0])


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("1,2\n2,5\n", "(2 of them)"),
        ("1,2\n2,3", "no line end"),
        ("left,right\n1,2\n2,3\n", "left, right is read as the header"),
        ("source,target\n1,2\n2,3\n3,about 4\n", "numbers, and also about 4"),
    ],
)
def test_doubts_are_logged(read, text, remark):
    (line,) = read(text).remarks
    assert remark in line


@pytest.mark.parametrize("named", STATOIL)
def test_statoil_by_any_of_its_names(statoil, named):
    network = statoil(named)
    assert (network.cells, network.bonds.tolist()) == (3, [[0, 1]])
    assert network.of_cells.numbers["radius"].tolist() == [4e-6, 5e-6, 6e-6]
    assert network.of_cells.numbers["z"].tolist() == [0.3, 0.6, 0.9]
    throat = [network.of_bonds.numbers[name].item() for name in ("radius", "length", "volume")]
    assert throat == [2e-6, 20, 2e-16]


@pytest.mark.parametrize("part", STATOIL)
def test_cut_statoil_files_are_refused(statoil, part):
    text = STATOIL[part]
    for length in range(text.rindex(" ") + 2):
        with pytest.raises(InputError, match=f"rock_{part}"):
            statoil(**{part: text[:length]})


def test_statoil_files_must_belong_together(statoil, tmp_path):
    with pytest.raises(InputError, match="joins other pores"):
        statoil(link2=STATOIL["link2"].replace("2 2 1", "2 3 1"))
    with pytest.raises(InputError, match="has no pore 4"):
        statoil(link1=STATOIL["link1"].replace("2 2 1", "2 4 1"))
    (tmp_path / "rock_node2.dat").unlink()
    with pytest.raises(InputError, match=r"rock_node2\.dat is missing"):
        read_network(tmp_path / "rock_link1.dat", None, None)


@pytest.mark.parametrize(("name", "data"), [("net.graphml", GRAPHML), ("net.npz", npz(**ARRAYS))])
def test_other_cut_files_are_refused(read, name, data):
    for length in range(0, len(data), 7):
        with pytest.raises(InputError):
            read(data[:length], name)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a reader unpickled",)


ENTITY = '<!DOCTYPE graphml [<!ENTITY five "5">]>\n<graphml '


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ({"data": EDGES + "3,4"}, "net.csv: line 6 has 2 fields, not 3; is it cut off"),
        ({"data": EDGES + "3,,1\n"}, "line 6, column target: the cell is missing"),
        ({"data": EDGES + "#N/A,1,1\n"}, "the cell is missing"),
        ({"data": EDGES + EDGES}, "line 6, column source: the header is repeated"),
        ({"data": "a,b\nb,c,1\nc,a,2\nc,d,2\n"}, "line 1 has 2 fields"),
        ({"data": "left,right\na,b\nb,c\n"}, "may be cells or names"),
        ({"data": "Network 7\n1 2\n2 3\n"}, "may be cells or names"),
        ({"data": "r,a,b\n1.5,1,2\n2.5,2,3\n"}, "has the columns r, a, b"),
        ({"data": "0.5,0.25\n0.75,0.5\n"}, "odd name for a cell"),
        ({"data": "1,2,1,1,1\n"}, "5 columns and no names"),
        ({"data": "p1,p2\nP2,p3\np3,p1\n"}, '"P2" and "p2" differ only'),
        ({"data": "source,target,type\n1,2,a\n2,3,\n"}, "the bond type is missing"),
        ({"data": "%%MatrixMarket matrix\n3 3 1\n1 2 1\n"}, "Matrix Market"),
        ({"data": EDGES, "cells": CELLS[:-8]}, 'line 5, column target: the cell "3" is not in'),
        ({"data": EDGES, "cells": CELLS + "1.0,6\n"}, "cells.csv: line 7, column id: .* twice"),
        ({"data": EDGES, "cells": CELLS + "Total,15\n"}, "row of totals"),
        ({"data": EDGES, "cells": "0,1\n1,2\n"}, "needs a header"),
        ({"data": EDGES, "name": "net.gml"}, "format: the name net.gml"),
        ({"data": GRAPHML, "name": "a.xml", "cells": CELLS}, "cell_file: goes only with"),
        ({"data": GRAPHML.replace("<graphml ", ENTITY), "name": "a.xml"}, "entity five"),
        ({"data": GRAPHML.replace('id="d"', 'id="f"'), "name": "a.xml"}, '"d" is not declared'),
        ({"data": GRAPHML.replace('<node id="e"', "<hyperedge"), "name": "a.xml"}, "hyperedge"),
        ({"data": OPENPNM.format("net.").replace("3,2,3", "3,2,5")}, "ends at pore 5"),
        ({"data": npz(**ARRAYS, **{"pore.r": [1]}), "name": "a.npz"}, "differ in length"),
        ({"data": npz(**{"throat.conns": [[0, -1]]}), "name": "a.npz"}, "numbers of pores"),
        ({"data": npz(**{"throat.conns": [Trap()]}), "name": "a.npz"}, "pickled objects"),
        ({"data": pickle.dumps(Trap()), "name": "a.npz"}, "not a NumPy file"),
        ({"data": pickle.dumps(Trap()), "name": "a.pkl"}, "never loaded"),
    ],
)
def test_faults_are_named(read, file, message):
    with pytest.raises(InputError, match=message):
        read(**file)
