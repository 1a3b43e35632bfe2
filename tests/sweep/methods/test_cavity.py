"""`cavity` and `phases` as a study uses them. Their physics is tested with the kernels."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from poresweep import sweep
from poresweep.errors import InputError
from poresweep.kernels.cavity.equations import Unsolved
from poresweep.kernels.cavity.isotherm import Branch
from support.ensembles import binary, cavity, regular

BINARY = {"kind": "random-graph", "cells": 1000, "degrees": {"4": "f", "10": "1 - f"}}


def run(tmp_path, axes, medium=BINARY, **settings):
    runs = {"theory": {"method": "cavity", **settings}}
    sweep.run({"axes": axes, "medium": medium, "runs": runs}, tmp_path / "a.zarr")
    return xr.open_zarr(tmp_path / "a.zarr", group="theory").compute()


def test_results_in_the_store(tmp_path):
    ds = run(tmp_path, {"T": 0.2, "mu": [-4, -2.7, -2, -1], "f": [0.77, 1]}, distribution=True)
    assert "infinite random graph" in ds.attrs["solved_on"]
    assert (ds.converged == 1).all()
    mixed, pure = ds.sel(f=0.77), ds.sel(f=1)
    exists = mixed.branch_rho.notnull().isel(branch=slice(3)).values
    assert exists.tolist() == [[1, 0, 0], [1, 1, 1], [1, 0, 1], [0, 0, 1]]
    assert mixed.stable_branch.values.tolist() == [0, 0, 2, 2]
    assert pure.stable_branch.values.tolist() == [0, 0, 0, 1]  # the lower one at a tie
    assert pure.rho_q.sel(degree=10).isnull().all()
    assert_allclose(mixed.rho_q.values @ [0.77, 0.23], mixed.rho)

    middle = mixed.sel(mu=-2.7, branch=1)
    assert middle.branch_cdf_converged == 1
    assert_allclose(middle.branch_pdf.mean(), 1)
    assert_allclose([0.77, 0.23] @ middle.branch_cdf_q.values, middle.branch_cdf, atol=1e-12)
    assert_allclose((middle.branch_pdf * ds.rho_cell).mean(), middle.branch_rho, atol=0.005)


def test_nothing_depends_on_the_other_values_of_mu():
    few, many = (cavity(binary(0.77), 0.2, mu) for mu in ([-2.7, -2.6], [-4, -2.7, -2.65, 0]))
    assert_array_equal(few["branch_rho"][0], many["branch_rho"][1])
    assert_array_equal(few["transition_mu"], many["transition_mu"])
    assert_array_equal(few["spinodal_mu"], many["spinodal_mu"][2:3])


@pytest.mark.parametrize("T", [0.6, 0.72])
def test_fields_that_lie_on_nodes_of_the_grid_converge(T):
    assert cavity(regular(), T, np.arange(-200, 0) / 50)["converged"].all()


def test_a_point_that_is_not_solved_is_nan_and_flagged(monkeypatch):
    solve = Branch.at

    def failing(branch, mu):
        if mu == -2.5 and branch.start > -np.inf:
            raise Unsolved
        return solve(branch, mu)

    monkeypatch.setattr(Branch, "at", failing)
    found = cavity(binary(0.77), 0.5, [-2.6, -2.5])
    assert found["converged"].tolist() == [1, 0]
    assert np.isnan([found["rho"][1], found["stable_branch"][1]]).all()


def test_each_replica_has_its_own_shares(tmp_path):
    medium = {"kind": "sba15", "size": 6, "micropores": 0.2}
    ds = run(tmp_path, {"T": 1, "mu": -2}, medium, ensemble="sample", replicas=3)
    assert ds.rho.dims == ("replica",)
    assert 1e-4 < ds.rho.std() < 0.1


PLAIN = {"kind": "random-graph", "cells": 100, "degrees": {"4": 1}}
POINT = {"T": 0.02, "mu": -2}
PHASES = {"method": "phases", "solve_for": "f"}


@pytest.mark.parametrize(
    ("axes", "medium", "settings", "message"),
    [
        (POINT, PLAIN | {"wff": -1}, {}, "wff: this constant law can be negative"),
        (POINT, PLAIN | {"wff": {"law": "normal", "mean": 9, "width": 0.1}}, {}, "normal law"),
        (POINT, PLAIN | {"wff": {"law": "exponential", "mean": 1, "width": 2}}, {}, "exponential"),
        (POINT, {"kind": "sba15", "micropores": 0.1, "wff_horizontal": -1}, {}, "wff_horizontal"),
        (POINT, PLAIN | {"wff": 100}, {}, "raise T to 0.079"),
        (POINT, PLAIN, {"replicas": 2}, 'add ensemble = "sample"'),
        ({"T": 1}, PLAIN, {"method": "phases"}, "must be a range"),
        ({"T": 1, "f": 0.5}, BINARY, PHASES, "two values or more"),
        ({"T": 1, "f": [0.5, 1]}, BINARY, PHASES | {"solve_for": "F"}, 'did you mean "f"'),
        ({"T": 1, "f": [0.5, 1]}, BINARY, PHASES | {"solve_for": "T"}, "no axis of the medium"),
        ({"T": 1, "f": [0.5, 1]}, BINARY, PHASES | {"ensemble": "sample"}, "vary smoothly"),
    ],
)
def test_what_the_solver_cannot_take_is_refused(tmp_path, axes, medium, settings, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, axes, medium, **settings)
    assert not (tmp_path / "a.zarr").exists()


@pytest.mark.parametrize("T", [0.3, 0.7])
def test_a_transition_belongs_to_the_range_of_mu_whatever_the_tolerance(T):
    assert_allclose(cavity(regular(), T, -2, tolerance=1e-9)["transition_mu"], [-2], atol=1e-9)
    assert not len(cavity(regular(), T, [-3, -2.0001], tolerance=1e-2)["transition_mu"])


def network(folder, bonds, **attributes):
    rows = "".join(f"{i},{j}\n" for i, j in bonds)
    (folder / "bonds.csv").write_text(f"source,target\n{rows}")
    table = np.column_stack([*attributes.values()])
    rows = "".join(f"{i},{','.join(map(repr, row))}\n" for i, row in enumerate(table.tolist()))
    (folder / "cells.csv").write_text(f"id,{','.join(attributes)}\n{rows}")
    files = {"file": str(folder / "bonds.csv"), "cell_file": str(folder / "cells.csv")}
    return {"kind": "network", **files}


@pytest.mark.parametrize("alike", [0, 4000])
@pytest.mark.long
def test_many_laws_about_one_mean_make_no_false_atoms(tmp_path, alike):
    radius = np.append(np.random.default_rng(0).uniform(0.9, 1.1, 5000), np.ones(alike))
    medium = network(tmp_path, [(0, 1)], radius=radius)
    medium |= {"wff": 0, "wmf": {"mean": 0, "width": "radius"}}
    T, mu = 0.05, [-0.3, -0.1, 0.2]
    z = np.linspace(-8, 8, 801)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    exact = [(expit((value + np.outer(radius, z)) / T) @ weights).mean() for value in mu]
    assert_allclose(run(tmp_path, {"T": T, "mu": mu}, medium).rho, exact, atol=1e-4)


def test_loading_weighs_the_cells_by_volume(tmp_path):
    """A ring of equal cells, beside isolated ones that differ."""
    ring = [(i, (i + 1) % 4) for i in range(4)]
    medium = network(tmp_path, ring, wmf=[0, 0, 0, 0, 1, 2, 3], volume=[1, 2, 3, 0, 10, 4, 0])
    T, mu = 0.4, np.array([-2, -1.1, -0.5])
    ds = run(tmp_path, {"T": T, "mu": mu.tolist()}, medium)
    odds = np.exp((mu + 1) / T) - 1
    chain = (1 + odds / np.sqrt(odds**2 + 4 * np.exp(mu / T))) / 2
    exact = (6 * chain + 10 * expit((mu + 1) / T) + 4 * expit((mu + 2) / T)) / 20
    assert_allclose(ds.loading, exact, atol=1e-7)


def test_each_branch_has_its_loading(tmp_path):
    complete = [(i, j) for i in range(5) for j in range(i)]
    medium = network(tmp_path, complete, volume=[1, 2, 3, 4, 5, 45])
    ds = run(tmp_path, {"T": 0.4, "mu": -1.95}, medium).isel(branch=[0, 1])
    assert_allclose(ds.branch_loading, ds.branch_rho_q.values @ [0.75, 0.25], equal_nan=False)
    assert ds.loading == ds.branch_loading[1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"degrees": "4 + x"}, "whole number"),
        ({"wff": {"values": ["2 * (x - 1)**2 - 1.5", 1], "weights": [0.5, 0.5]}}, "negative"),
    ],
)
def test_solve_for_checks_the_medium_between_the_values_of_its_axis(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"solve_for: .* at every x in its range.*{message}"):
        run(tmp_path, {"T": 0.5, "x": [0, 2]}, PLAIN | keys, method="phases", solve_for="x")
    assert not (tmp_path / "a.zarr").exists()
