import json
import re
import tomllib
import zipfile

import numpy as np
import pytest
import xarray as xr
from scipy import sparse

from poresweep.errors import PoresweepError
from poresweep.sweep import InputError, run, sample
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.pack import pack
from poresweep.sweep.store.verify import store_damage
from poresweep.sweep.study.schema import load
from poresweep.sweep.study.source import read_source

RANDOM = np.random.default_rng(3)
IMAGE = (RANDOM.random((9, 8, 7)) < 0.6).astype(np.uint8)
NETWORK = {
    "throat.conns": np.array([[0, 1], [1, 2], [2, 3], [3, 4], [0, 4], [1, 3]]),
    "throat.wff": RANDOM.random(6),
    "pore.coords": RANDOM.random((5, 3)),
    "pore.volume": RANDOM.random(5),
    "pore.radius": 1 + RANDOM.random(5),
    "param.name": "Berea",
}
VOXELS = {"kind": "voxels", "pore": 1, "wall": {"mean": 0.4, "width": 0.1}}
PORES = {"kind": "network", "wmf": {"mean": "1 / radius", "width": 0.2}}
MC = {"method": "metropolis", "equilibrate": 2, "measure": 40, "save_cells": True}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "s.zarr")


def study(medium, **runs):
    return {"axes": {"T": 1.5, "mu": [-3, -2]}, "medium": medium, "runs": runs or {"mc": MC}}


def kept(store):
    return sorted((store.private / "arrays").iterdir())


def assert_same_results(one, other):
    ours, theirs = (xr.open_zarr(path, group="mc").load() for path in (one, other))
    assert np.isfinite(ours.rho).all()
    xr.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize(
    ("medium", "given", "file"),
    [(VOXELS, {"image": IMAGE}, "rock.npy"), (PORES, {"arrays": NETWORK}, "net.npz")],
    ids=["image", "arrays"],
)
def test_arrays_give_the_results_of_their_file_and_the_store_goes_on_alone(
    medium, given, file, store
):
    np.save("rock.npy", IMAGE)
    np.savez("net.npz", **NETWORK)
    run(study(medium | {"file": file}), "file.zarr", overrides="runs.mc.replicas=2")

    tables = study(medium | given)
    run(tables, store.path)
    assert all(tables["medium"][key] is value for key, value in given.items())
    assert run(tables, store.path).exit_status == 0
    assert len(json.dumps(store.attributes()["study"])) < 500

    pack(store, store.path.with_suffix(".zip"))
    with zipfile.ZipFile("s.zip") as packed:
        packed.extractall("unpacked")
    assert run("unpacked", overrides="runs.mc.replicas=2").exit_status == 0
    assert_same_results("unpacked", "file.zarr")


def test_a_changed_array_is_refused_until_its_run_is_redone(store):
    run(study(VOXELS | {"image": IMAGE}), store.path)
    for same in (np.asfortranarray(IMAGE), xr.DataArray(IMAGE)):
        assert run(study(VOXELS | {"image": same}), store.path).exit_status == 0

    changed = IMAGE.copy()
    changed[4, 4, 4] ^= 1
    with pytest.raises(InputError, match=r"medium\.image is .* in the store.*--redo mc"):
        run(study(VOXELS | {"image": changed}), store.path)
    np.testing.assert_array_equal(np.load(*kept(store)), IMAGE)

    run(study(VOXELS | {"image": changed}), store.path, redo="mc")
    np.testing.assert_array_equal(np.load(*kept(store)), changed)


def test_the_array_of_a_run_that_the_study_has_dropped_is_kept(store):
    run(study(VOXELS | {"image": IMAGE}), store.path)
    run(study(VOXELS | {"image": IMAGE[1:]}, other=MC), store.path)
    assert len(kept(store)) == 2
    assert not list(store_damage(store))


@pytest.mark.parametrize("problem", ["is damaged", "is missing"])
def test_a_lost_array_is_found_and_the_same_call_restores_it(store, problem):
    tables = study(VOXELS | {"image": IMAGE})
    run(tables, store.path)
    (file,) = kept(store)
    content = file.read_bytes()
    file.unlink()
    if problem == "is damaged":
        file.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))

    (damage,) = store_damage(store)
    assert str(damage).startswith(f"{file} {problem}")
    with pytest.raises(PoresweepError, match=r"only `run` with the study's own array restores it$"):
        pack(store, store.path.with_suffix(".zip"))
    with pytest.raises(InputError, match=r"medium\.image: .* call `run` with the array itself"):
        run(store.path)
    run(tables, store.path)
    assert file.read_bytes() == content


def test_a_reference_never_changes():
    tables = read_source({"medium": {"kind": "voxels", "image": np.eye(2, dtype=">i2")}}).tables
    digest = "817d6c818178d441632c19090c8a9de2050fd50ca271350c13a90608614ace71"
    assert tables["medium"]["image"] == f"sha256:{digest}"


def test_a_runs_array_and_a_shared_file_replace_each_other():
    np.save("rock.npy", IMAGE[:2])
    media = {"own": {"image": IMAGE}, "shared": {}, "file": {"file": "rock.npy"}}
    runs = {name: MC | {"medium": medium} for name, medium in media.items()}
    for shared, cells in (({"file": "rock.npy"}, IMAGE[:2]), ({"image": IMAGE[:3]}, IMAGE[:3])):
        tables = study(VOXELS | shared, **runs)
        found = [sample(tables, run=name).cells for name in media]
        assert found == [IMAGE.sum(), cells.sum(), IMAGE[:2].sum()]


def test_a_stores_study_can_be_written_as_a_file(store):
    """That is how a batch script holds it."""
    tables = study(VOXELS | {"image": IMAGE, "periodic": [True, False, False], "shape": None})
    run(tables | {"fluid": {"name": 'N₂ "5.0" \\ 🜁', "energy_scale": 1e-7}}, store.path)
    source = read_source(store.path)
    del source.tables["medium"]["shape"]
    assert tomllib.loads(source.toml) == source.tables


@pytest.mark.parametrize(
    ("medium", "message"),
    [
        (VOXELS, "medium.file: is missing; add it, or from Python give image"),
        (VOXELS | {"image": IMAGE, "file": "a.tif"}, "medium.image: and file both give"),
        (VOXELS | {"file": IMAGE}, "give an array as image"),
        (VOXELS | {"image": "a.tif"}, "medium.image: must be an array, not text; to name a file"),
        (VOXELS | {"image": f"sha256:{'0' * 64}"}, "stands for an array in a store"),
        (VOXELS | {"image": {"a": IMAGE}}, "medium.image: must be one array, not a table"),
        (VOXELS | {"image": [[0, 1], [1]]}, "medium.image: has rows of unequal length"),
        (VOXELS | {"image": [[None, 1]]}, "medium.image: must be an array of numbers"),
        (VOXELS | {"image": np.ma.masked_equal(IMAGE, 0)}, "medium.image: has masked values"),
        (VOXELS | {"image": np.ones(5)}, "medium.image: the image has the shape (5,)"),
        (VOXELS | {"image": np.ones((0, 5))}, "medium.image: the image has the shape"),
        (VOXELS | {"image": RANDOM.random((9, 9))}, "medium.image: the image has 81 distinct"),
        (VOXELS | {"image": IMAGE, "dtype": "uint8"}, "medium.dtype: is for raw files"),
        (PORES | {"image": IMAGE}, "medium.image: unknown key"),
        (PORES | {"arrays": {}}, "medium.arrays: is empty"),
        (PORES | {"arrays": {"A": sparse.eye(3)}}, "medium.arrays.A: is a sparse matrix"),
        (PORES | {"arrays": {1: IMAGE}}, "medium.arrays: 1 can't name an array"),
        (PORES | {"arrays": {"radius": [1, 2]}}, "medium.arrays: the dict: has no array throat"),
        (PORES | {"arrays": NETWORK, "format": "gml"}, "medium.format: gml is a format of files"),
    ],
)
def test_bad_arrays_get_one_line(medium, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        load(study(medium))
    assert "\n" not in str(error.value)
