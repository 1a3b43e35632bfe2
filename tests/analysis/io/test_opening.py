import json
import shutil
import subprocess
import sys

import pytest
import xarray as xr
from dask.distributed import Client

from poresweep.analysis import StoreError, average, free_energy, open_run, open_store
from poresweep.analysis.statistics.replicas import without_ids
from poresweep.sweep import run

pytestmark = pytest.mark.filterwarnings("error")


def study(**axes):
    return {
        "seed": 1,
        "axes": {"T": [1.0, 1.5], "mu": [-7, -6, -5]} | axes,
        "medium": {"kind": "random-graph", "cells": 200, "degrees": 4},
        "runs": {
            "theory": {"method": "cavity"},
            "mc": {"method": "metropolis", "replicas": 2, "equilibrate": 50, "measure": 200},
        },
    }


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("opening") / "store.zarr"
    run(study(), path)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "store.zarr")


def chunks(store, array):
    return sorted((store / array).glob("c*"))


def test_it_gives_what_plain_xarray_gives(original):
    tree = open_store(original)
    assert list(tree) == ["mc", "theory"]
    assert tree.attrs["format_version"] == 1
    for name in tree:
        ds = open_run(original, name)
        assert ds.rho.chunks
        xr.testing.assert_equal(without_ids(ds), xr.open_zarr(original, group=name))
        xr.testing.assert_identical(ds, tree[name].to_dataset())
    rho = open_run(original, "mc").rho
    assert rho.isel(mu=1, replica=0).values.tolist() == rho.values[:, 1, 0].tolist()


def test_a_packed_store(original, tmp_path):
    packed = tmp_path / "store.zip"
    subprocess.run([sys.executable, "-m", "poresweep", "pack", original, "-o", packed], check=True)
    xr.testing.assert_identical(open_store(packed), open_store(original))
    packed.write_bytes(packed.read_bytes()[:1000])
    with pytest.raises(StoreError, match="nor a whole file from"):
        open_store(packed)


def test_values_without_done_are_not_results(store):
    chunks(store, "mc/done")[0].unlink()
    ds = open_run(store, "mc")
    assert not ds.done.all()
    assert ds.rho.notnull().equals(ds.done)
    assert average(ds).missing.sum() == (~ds.done).sum()


def test_an_extension_after_the_graph_was_built(store):
    lazy = free_energy(open_run(store, "mc"))
    run(study(mu=[-8, -7, -6, -5]), store)
    with pytest.raises(StoreError, match="open it again"):
        lazy.compute()
    assert open_run(store, "mc").rho.count() == 16


def test_a_store_made_anew_under_the_same_name(store):
    ds = open_run(store, "mc")
    shutil.rmtree(store)
    run(study(mu=[-3, -2, -1]), store)
    with pytest.raises(StoreError, match="open it again"):
        ds.rho.compute()


def test_a_resume_that_moves_nothing_leaves_it_open(store):
    ds = open_run(store, "mc")
    run(study(mu=[-7, -6]), store)
    assert ds.rho.count() == 12


@pytest.mark.parametrize("array", ["mc/rho", "mc/mu", "mc/start", "theory/branch_rho"])
@pytest.mark.parametrize("fault", ["flipped", "cut", "lost"])
def test_damage_says_how_to_repair(store, array, fault):
    chunk = chunks(store, array)[0]
    content = bytearray(chunk.read_bytes())
    content[5] ^= 1
    chunk.unlink()
    if fault != "lost":
        chunk.write_bytes(content if fault == "flipped" else content[:2])
    with pytest.raises(StoreError, match=r"poresweep verify .* --repair"):
        open_run(store, array.split("/")[0]).compute()


def test_what_is_not_a_store_of_ours(store, tmp_path):
    with pytest.raises(StoreError, match="no run 'md'; it has mc, theory"):
        open_run(store, "md")
    with pytest.raises(StoreError, match="there is no store"):
        open_store(tmp_path / "absent")
    with pytest.raises(StoreError, match="not a poresweep store"):
        open_store(tmp_path)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match=r"format 2.*upgrade"):
        open_store(store)


@pytest.mark.filterwarnings("default")
def test_under_a_distributed_client(store):
    expected = free_energy(open_run(store, "mc")).compute()
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ):
        lazy = free_energy(open_run(store, "mc"))
        xr.testing.assert_identical(lazy.compute(), expected)
        lazy = average(open_run(store, "mc"))
        run(study(T=[0.5, 1.0, 1.5]), store)
        with pytest.raises(StoreError, match="open it again"):
            lazy.compute()


def test_importing_needs_no_mpi_numba_or_matplotlib():
    code = (
        "import sys, poresweep.analysis; print({'mpi4py', 'numba', 'matplotlib'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
