import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import special

from poresweep.sweep import InputError, run, sample

MEDIUM = {
    "kind": "lattice",
    "lattice": "{packing}",
    "size": "L",
    "porosity": 0.8,
    "wmf": {"mean": 0, "width": "width"},
    "wff": 0,
}
BARE = {"seed": 7, "axes": {"L": [3, 5], "packing": "square", "width": 1 / 3}, "medium": MEDIUM}
EXACT = {"method": "mean-field", "replicas": 2, "save_cells": True}


def study(**runs):
    return BARE | {"axes": BARE["axes"] | {"T": 1, "mu": [-0.2, 0.1]}, "runs": runs}


def test_it_is_the_sample_that_the_run_used(tmp_path):
    """Without wff, a cell is full with the chance 1 / (1 + exp(-(wmf + mu) / T))."""
    tables, store = study(exact=EXACT), tmp_path / "s.zarr"
    run(tables, store)
    results = xr.open_zarr(store, group="exact").load()
    seen = set()
    for L in results.L:
        for replica in results.replica:
            drawn = sample(tables, replica, L=L)
            point = results.sel(L=L, replica=replica, start="empty").isel(cell=slice(drawn.cells))
            expected = special.expit(drawn.wmf + point.mu.values[:, None])
            np.testing.assert_allclose(point.cell_rho, expected, rtol=1e-9)
            np.testing.assert_array_equal(point.cell_position, drawn.positions)
            seen.add(drawn.digest)
    assert len(seen) == 4
    for same in (store, BARE):
        np.testing.assert_array_equal(sample(same, 1, L=5).wmf, drawn.wmf)


def test_a_value_need_not_be_on_its_axis_and_other_axes_are_ignored():
    tables = study(mc={"method": "metropolis", "measure": "n", "axes": {"n": [10, 20]}})
    assert sample(tables, 9, L=4, packing="cubic", temperature=2, mu=0, n=10).cells == 51
    rounded = sample(tables, L=3, width=0.333333333334)
    np.testing.assert_array_equal(rounded.wmf, sample(tables, L=3).wmf)


def test_a_run_is_named_only_where_the_samples_differ():
    theory = {"method": "cavity", "medium": {"wff": 1}}
    assert not sample(study(theory=theory, a=EXACT, b=EXACT), L=3).wff.any()
    assert sample(study(theory=theory), L=3).wff.all()
    tables = study(a=EXACT, b=EXACT | {"axes": {"L": 4}, "medium": {"wff": 2}})
    with pytest.raises(InputError, match='a and b have different media; choose one, as in run="a"'):
        sample(tables, L=3)
    own = sample(tables, run="b")
    assert (own.cells, set(own.wff)) == (13, {2})


def test_axes_named_like_the_arguments_keep_their_names():
    tables = {
        "axes": {"run": [3, 4], "study": [0, 1]},
        "medium": {"kind": "lattice", "lattice": "square", "size": "run + study"},
        "runs": {"a": EXACT, "b": EXACT | {"medium": {"lattice": "cubic"}}},
    }
    assert sample(tables, run=3, study=1, run_="b").cells == 64


def test_a_sample_is_the_callers_own(tmp_path):
    np.savez(tmp_path / "n.npz", bonds=[[0, 1], [1, 2], [2, 3]], volume=[1.0, 2, 3, 4])
    tables = {"medium": {"kind": "network", "file": tmp_path / "n.npz"}}
    sample(tables).volumes[:] = 0
    assert sample(tables).volumes.tolist() == [1, 2, 3, 4]


def test_a_store_gives_no_sample_of_a_changed_file(tmp_path):
    np.save(tmp_path / "rock.npy", np.eye(3, dtype=bool))
    medium = {"kind": "voxels", "file": str(tmp_path / "rock.npy")}
    run({"axes": {"T": 1, "mu": 0}, "medium": medium, "runs": {"a": EXACT}}, tmp_path / "s.zarr")
    np.save(tmp_path / "rock.npy", ~np.eye(3, dtype=bool))
    with pytest.raises(InputError, match=r"medium\.file is .* in the store"):
        sample(tmp_path / "s.zarr")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "study: axes.L: has 2 values, and the medium depends on it; choose one, as in L=3"),
        ({"l": 3}, 'study: has no axis l; did you mean "L"?'),
        ({"L": [3, 5]}, "L: give one value"),
        ({"L": "big"}, 'axes.L: "big" is not a number'),
        ({"L": 3.5}, "medium.size: must be a whole number, not 3.5"),
        ({"L": 3, "packing": 4}, "axes.packing: holds text"),
        ({"L": 3, "replica": -1}, "replica: must be a whole number from 0, not -1"),
        ({"L": 3, "replica": True}, "replica: must be a whole number from 0, not true"),
        ({"L": 3, "run": "exakt"}, 'has no run "exakt"; did you mean "exact"?'),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        sample(study(exact=EXACT), **arguments)


def test_importing_the_package_imports_no_numpy():
    code = "import sys, poresweep.sweep; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
