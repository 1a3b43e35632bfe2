"""A store knows a file by its hash, and goes on only if the file gives the same sample."""

import hashlib

import numpy as np
import pytest

from poresweep import analysis
from poresweep.errors import InputError
from poresweep.sweep import run
from poresweep.sweep.readers import input_file
from poresweep.sweep.study.schema import load
from support.networks import BONDS, FROM_1, WEIGHTED, WFF, lines, network, saved

COUNTS = "6 7\n" + lines(FROM_1)
COLUMNS = {"throat.conns": BONDS, "throat.radius": np.c_[WFF], "pore.coords": np.ones((6, 3))}
ENDS = ["source", "target"]


def npz(**more):
    return lambda path: np.savez(path, **COLUMNS | more), "net.npz"


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ((lines(BONDS),), {}),
        ((COUNTS,), {"header": False}),
        ((lines(BONDS + [(k, k) for k in range(6)]),), {"columns": ENDS}),
        (("6 6\n" + lines((k, k % 6 + 1) for k in range(1, 7)),), {}),  # counts, or a self-loop
        (("*Vertices 6 all\n*Edges\n" + lines(FROM_1),), {}),
        (("EndNodes_1,EndNodes_2\n" + lines(FROM_1, ","),), {}),
        (("(0, 0)\t(0, 1)\t{}\n(0, 1)\t(10, 1)\t{}\n(10, 1)\t(2, 1)\t{}\n",), {}),
        (("source,target,wmf\n" + lines(WEIGHTED, ","),), {"wmf": 0}),
        (npz(), {}),
        (npz(**{"throat.wff": np.c_[WFF]}), {"wff": 1}),
    ],
)
def test_the_plain_reading_means_the_hash_alone(tmp_path, file, keys):
    found = network(tmp_path, *file, **keys)
    digest = hashlib.sha256(found.file.read_bytes()).hexdigest()
    assert found.meaning() == {"file": f"sha256:{digest}"}


@pytest.mark.parametrize(
    ("file", "keys", "cause"),
    [
        ((COUNTS,), {"header": True}, "is a header"),
        (("p edge 6 7\n" + lines(("e", *bond) for bond in FROM_1),), {}, "DIMACS"),
        ((lines((a, b, f"{w}D+00") for a, b, w in WEIGHTED),), {"wff": 1}, "Fortran"),
        (("(0, 0) (0, 1)\n(0, 1) (1, 1)\n",), {}, "tuples"),
        ((lines(WEIGHTED),), {"columns": [*ENDS, ""]}, "its columns are read as"),
        (npz(**{"pore.volume": np.ones((6, 1))}), {}, "in columns"),
        (npz(**{"pore.wmf": np.ones((6, 1))}), {}, "in columns"),
    ],
)
def test_another_reading_means_more(tmp_path, file, keys, cause):
    found = network(tmp_path, *file, **keys)
    assert cause in found.departures()[found.meaning()["reading"]]


def test_the_digest_of_a_reading_never_changes(tmp_path):
    assert network(tmp_path, "6 7\n" + lines(WEIGHTED)).meaning()["reading"] == "fad25b9449547881"


def test_a_store_of_another_reading_opens_but_is_not_added_to(tmp_path):
    store, file = tmp_path / "net.zarr", tmp_path / saved(tmp_path, COUNTS)

    def study(mu, **keys):
        medium = {"kind": "network", "file": file, **keys}
        return {"axes": {"mu": mu}, "medium": medium, "runs": {"cold": {"method": "ground-state"}}}

    def energies():
        return analysis.open_run(store, "cold").energy.values.ravel().tolist()

    run(study([0], header=False), store)  # the plain reading: 7 cells and 8 bonds
    with pytest.raises(InputError, match=r"medium\.header: .* counts .*--redo"):
        run(study([0, 1]), store)
    with pytest.raises(InputError, match=r'another reading .*"6 7", is a header.*--redo cold'):
        run(study([0, 1], header=True), store)
    run(study([0, 1], header=False), store)
    assert energies() == pytest.approx([-8 / 7, -15 / 7])
    run(study([0, 1], header=True), store, redo=["cold"])
    assert energies() == pytest.approx([-7 / 6, -13 / 6])


def test_a_study_looks_at_a_file_once(tmp_path, monkeypatch):
    hashed, digest = [], input_file._digest
    monkeypatch.setattr(input_file, "_digest", lambda path: hashed.append(path) or digest(path))
    file = tmp_path / saved(tmp_path, lines(BONDS))
    load(
        {
            "axes": {"mu": 0, "k": list(range(20))},
            "medium": {"kind": "network", "file": file, "wmf": "k"},
            "runs": {name: {"method": "ground-state"} for name in "abc"},
        }
    )
    assert hashed == [file]
