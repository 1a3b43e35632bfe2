"""One network, as other programs write it."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from poresweep.errors import BadKey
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

GRAPH = nx.from_numpy_array(MATRIX, edge_attr="wff")
TUPLES = nx.relabel_nodes(GRAPH, lambda cell: divmod(cell, 3))
WORDS = nx.relabel_nodes(GRAPH, lambda cell: f"pore {'abcdef'[cell]}")
TEXT = lines(WEIGHTED).encode()
NUMBERED = [(f'"{row}"', *bond) for row, bond in enumerate(WEIGHTED, 1)]
VOLUMES = np.arange(1.0, 7)
METIS = [[x for k in row for x in (k + 1, MATRIX[cell, k])] for cell, row in enumerate(NEIGHBOURS)]


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def matlab_7_3(path):
    """A sparse matrix and a row of volumes, laid out as by `save -v7.3`."""
    matrix = sparse.csc_array(MATRIX)
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("A")
        group.attrs["MATLAB_sparse"] = np.uint64(6)
        group.update(data=matrix.data, ir=np.uint64(matrix.indices), jc=np.uint64(matrix.indptr))
        file["volume"] = VOLUMES[:, None]
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def graphml(keys, edge):
    nodes = "".join(f'<node id="{cell}"/>' for cell in range(1, 7))
    edges = "".join(edge.format(*bond) for bond in WEIGHTED)
    return f"<graphml>{keys}<graph>{nodes}{edges}</graph></graphml>"


WITH_DATA = '<edge source="{}" target="{}"><data key="wff">{}</data></edge>'
WITH_STRENGTHS = {
    "counts.txt": "6 7\n" + lines(WEIGHTED),
    "count of bonds.txt": "7\n" + lines(WEIGHTED),
    "titled.txt": "Ours\n6 7\n" + lines(WEIGHTED),
    "counts.csv": "6,7,\n" + lines(WEIGHTED, ","),
    "sizes.txt": "6 6 7\n" + lines(WEIGHTED),
    "fortran.dat": lines((a, b, f"{wff:.5E}".replace("E", "D")) for a, b, wff in WEIGHTED),
    "out.konect": "% sym posweighted\n% 7 6 6\n" + lines(WEIGHTED),
    "dimacs.gr": "c mine\np sp 6 7\n" + lines(("a", *bond) for bond in WEIGHTED),
    "metis.txt": "% mine\n6 7 001\n" + lines(METIS),
    "pajek.txt": "*Vertices 6\n*Arcs\n" + lines(WEIGHTED[:3]) + "*Edges\n" + lines(WEIGHTED[3:]),
    "write.csv": '"","V1","V2","V3"\n' + lines(NUMBERED, ","),
    "write.table.txt": '"from" "to" "wff"\n' + lines(NUMBERED),
    "gephi.csv": "Source,Target,Type,wff\n"
    + lines(((a, b, "Directed" if a > 2 else "Undirected", w) for a, b, w in WEIGHTED), ","),
    "cytoscape.csv": "SUID,interaction,name,wff\n"
    + lines(((9, "pp", f"{a} (pp) {b}", wff) for a, b, wff in WEIGHTED), ","),
    "key for nodes.graphml": graphml('<key id="wff" for="node" attr.name="wff"/>', WITH_DATA),
    "no key.graphml": graphml("", WITH_DATA),
    "in tags.xml": graphml("", '<edge source="{}" target="{}" wff="{}"/>'),
    "net.txt.gz": gzip.compress(TEXT),
    "net.txt.bz2": bz2.compress(TEXT),
    "net.txt.xz": lzma.compress(TEXT),
    "net.zip": zipped(**{"net.txt": TEXT, "README.md": "Ours", "__MACOSX/._net.txt": "x"}),
    "net.json": json.dumps(nx.node_link_data(TUPLES, edges="links")),
    "net.cyjs": json.dumps(nx.cytoscape_data(GRAPH)),
    "tabs.tsv": lambda path: nx.write_edgelist(WORDS, path, delimiter="\t"),
    "commas.csv": lambda path: nx.write_edgelist(TUPLES, path, delimiter=","),
    "tuples.txt": lambda path: nx.write_edgelist(TUPLES, path),
    "weighted.txt": lambda path: nx.write_edgelist(TUPLES, path, data=["wff"]),
    "net.gml": lambda path: nx.write_gml(GRAPH, path),
    "net.gexf": lambda path: nx.write_gexf(GRAPH, path),
    "net.graphml.gz": lambda path: nx.write_graphml(GRAPH, path),
    "index.csv": pd.DataFrame(WEIGHTED).to_csv(sep=";", decimal=","),
    "floats.csv": pd.DataFrame(np.array(WEIGHTED)).to_csv(index=False),
    "dicts.csv": pd.DataFrame(GRAPH.edges(data=True), columns=["u", "v", "data"]).to_csv(),
    "matrix.txt": lambda path: np.savetxt(path, MATRIX),
    "upper.txt": lambda path: np.savetxt(path, np.triu(MATRIX), "%g"),
    "matrix.csv": pd.DataFrame(MATRIX).to_csv(),
    "shuffled.csv": nx.to_pandas_adjacency(WORDS, weight="wff").iloc[:, ::-1].to_csv(),
    "titled.csv": "Our matrix\n" + pd.DataFrame(MATRIX).to_csv(),
    "commas at ends.csv": pd.DataFrame(MATRIX).to_csv(lineterminator=",\n"),
    "matrix.npy": lambda path: np.save(path, MATRIX),
    "sparse.mtx": lambda path: scipy_io.mmwrite(path, sparse.coo_array(MATRIX)),
    "dense.mtx": lambda path: scipy_io.mmwrite(path, MATRIX),
    "csr.npz": lambda path: sparse.save_npz(path, sparse.csr_array(MATRIX)),
    "coo.npz": lambda path: sparse.save_npz(path, sparse.coo_array(MATRIX)),
    "bonds.npz": lambda path: np.savez(path, edges=np.transpose(BONDS), wff=WFF),
    "bare.npz": lambda path: np.savez(path, **{"throat.conns": BONDS, "wff": WFF}),
    "sparse.mat": lambda path: scipy_io.savemat(path, {"A": sparse.csc_array(MATRIX)}),
    "struct.mat": lambda path: scipy_io.savemat(path, {"throat": {"conns": FROM_1, "wff": WFF}}),
    "new.mat": matlab_7_3,
}
WITHOUT = {
    "dimacs.txt": "c mine\np edge 6 7\n" + lines(("e", *bond) for bond in FROM_1),
    "net.graph": "6 7\n" + lines([k + 1 for k in row] for row in NEIGHBOURS),
    "net.net": lambda path: nx.write_pajek(nx.Graph(WORDS.edges), path),
    "net.adjlist": lambda path: nx.write_adjlist(GRAPH, path),
    "adjlist.txt": lambda path: nx.write_adjlist(TUPLES, path),
    "tuples.txt": lambda path: nx.write_edgelist(TUPLES, path, data=False),
    "neighbours.txt": lines([cell, *row] for cell, row in enumerate(NEIGHBOURS)),
    "counted.txt": lines([cell, len(row), *row] for cell, row in enumerate(NEIGHBOURS)),
    "rows.txt": lines(NEIGHBOURS),
    "colons.txt": lines((f"{cell}:", row) for cell, row in enumerate(NEIGHBOURS)),
    "lists.csv": pd.DataFrame({"node": range(6), "neighbors": NEIGHBOURS}).to_csv(index=False),
    "printed.txt": lines([bond] for bond in BONDS),
    "list.txt": f"{BONDS}\n",
    "notes.csv": "source,target,note\n0,1,5\n" + lines(((*bond, "") for bond in BONDS[1:]), ","),
    "snap.txt": "# Nodes: 6\n# FromNodeId\tToNodeId\n" + lines(GRAPH.to_directed().edges, "\t"),
    "matlab.csv": "EndNodes_1,EndNodes_2,Weight\n" + lines(WEIGHTED, ","),
    "words.csv": "EndNodes_1,EndNodes_2\n" + lines(WORDS.edges, ","),
    "pandas.csv": pd.DataFrame(WORDS.edges).to_csv(index=False),
    "net.sif": lines((one, "pp", other) for one, other in BONDS),
    "binary.txt": lines((MATRIX > 0).astype(int)),
}


@pytest.mark.parametrize("name", WITH_STRENGTHS)
def test_files_with_strengths(tmp_path, name):
    assert_is_the_network(network(tmp_path, WITH_STRENGTHS[name], name))


@pytest.mark.parametrize("name", WITHOUT)
def test_files_without_strengths(tmp_path, name):
    assert_is_the_network(network(tmp_path, WITHOUT[name], name), ONES)


@pytest.mark.parametrize(
    "text",
    [
        "8 7\n" + lines(WEIGHTED),
        "p edge 8 7\n" + lines(("e", *bond) for bond in WEIGHTED),
        "8 7 1\n" + lines(METIS) + "\n\n",
        "%MatrixMarket matrix coordinate real general\n8 8 7\n" + lines(WEIGHTED),
    ],
)
def test_counted_cells_stay_though_isolated(tmp_path, text):
    assert_is_the_network(network(tmp_path, text), cells=8)


@pytest.mark.parametrize("shape", [(-1, 1), (1, -1)])
@pytest.mark.parametrize("name", ["net.npz", "net.mat"])
def test_arrays_in_columns_or_rows(tmp_path, name, shape):
    rows = {"throat.wff": WFF, "pore.volume": VOLUMES, "pore.wmf": np.full(6, 2.0)}
    arrays = {key: np.reshape(row, shape) for key, row in rows.items()}
    arrays |= {"throat.conns": BONDS, "pore.coords": np.arange(18).reshape(6, 3)}
    if name == "net.mat":
        scipy_io.savemat(tmp_path / name, {k.replace(".", "_"): v for k, v in arrays.items()})
    else:
        np.savez(tmp_path / name, **arrays)
    found = network(tmp_path, lambda _: None, name)
    assert_is_the_network(found)
    sample = found.sample(1, 0)
    assert (sample.wmf.tolist(), sample.volumes.tolist()) == ([2] * 6, VOLUMES.tolist())
    assert sample.positions[1].tolist() == [3, 4, 5]


def test_avizo(tmp_path):
    pores = "Pore ID,Volume [µm^3],LabelID,X Coord [µm],Y Coord [µm],Z Coord [µm]\n"
    pores += lines(((k, k + 1, k + 1, k, 2 * k, 0) for k in range(6)), ",")
    throats = "Throat ID,EqRadius [µm],Pore ID #1,Pore ID #2\n"
    throats += lines(((k, WFF[k], *BONDS[k]) for k in range(7)), ",")
    cell_file = saved(tmp_path, gzip.compress(pores.encode()), "pores.csv.gz")
    found = network(tmp_path, throats, cell_file=cell_file, wff="eqradius")
    assert_is_the_network(found)
    sample = found.sample(1, 0)
    assert (sample.volumes.tolist(), sample.positions[2].tolist()) == (VOLUMES.tolist(), [2, 4, 0])


def test_a_bipartite_file_numbers_each_side_from_1(tmp_path):
    found = network(tmp_path, "% bip unweighted\n1 1\n1 2\n2 2\n")
    assert found.pores.bonds.tolist() == [[0, 2], [0, 3], [1, 3]]


def tarred():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("net.txt"))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("net.xlsx", zipped(**{"[Content_Types].xml": "", "xl/a.xml": ""}), "is a workbook"),
        ("net.zip", zipped(a=TEXT, b=TEXT), "holds 2 files"),
        ("net.tar.gz", tarred(), "is an archive"),
        ("net.dat", b"\1\0\0\0\2\0\0\0", "not plain text"),
        ("net.txt", "graph G {\n1 -- 2;\n}\n", "Graphviz"),
        ("net.txt", lambda path: nx.write_multiline_adjlist(GRAPH, path), "multiline"),
        ("net.txt", lines(WEIGHTED) + "END\n", "line 8 has 1 fields"),
        ("net.txt", lines([*WEIGHTED[:3], (3, 4), *WEIGHTED[4:]]), "line 4 has 2 fields"),
        ("net.txt", "source target\n1 2\n2 NA\n", "the cell is missing"),
        ("net.csv", "id,source,target\n1,1,2\n2,2,3\nTotal,3,5\n", "row of totals"),
        ("net.txt", "p edge 6 1\ne 1 7\n", "none of the cells 1 to 6"),
        ("net.mtx", lambda path: scipy_io.mmwrite(path, sparse.eye_array(3, 4)), "3 x 4"),
        ("net.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1,5\n", "no entry"),
        ("net.graphml", graphml("", '<edge source="{}" target="{}" a="&"/>'), "not valid XML"),
        ("net.npy", lambda path: np.save(path, np.ones((4, 4, 4))), "voxels"),
    ],
)
def test_a_whole_file_is_refused_for_its_own_cause(tmp_path, name, content, cause):
    with pytest.raises(BadKey, match=cause) as error:
        network(tmp_path, content, name)
    assert "cut off" not in str(error.value)
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize(
    "name",
    ["counts.txt", "dimacs.gr", "metis.txt", "sparse.mtx", "net.gml", "net.gexf", "net.json"],
)
def test_a_file_that_lost_its_last_lines_is_refused(tmp_path, name):
    text = (tmp_path / saved(tmp_path, WITH_STRENGTHS[name], name)).read_text()
    cut = "".join(text.splitlines(keepends=True)[:-1]) or text[:-9]
    with pytest.raises(BadKey):
        network(tmp_path, cut, name)


@pytest.mark.parametrize("name", ["net.txt.gz", "net.zip", "sparse.mat", "new.mat", "csr.npz"])
def test_a_cut_binary_file_is_refused(tmp_path, name):
    data = (tmp_path / saved(tmp_path, WITH_STRENGTHS[name], name)).read_bytes()
    with pytest.raises(BadKey):
        network(tmp_path, data[:-20], name)
