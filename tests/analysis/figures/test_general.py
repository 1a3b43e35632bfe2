"""The figure of any result, for a method that the analysis has never heard of."""

import numpy as np
import pytest
import xarray as xr

from poresweep import registry
from poresweep.analysis import AnalysisError, figures
from poresweep.analysis.figures.general import result_along_axis
from poresweep.analysis.kinds.base import results_of
from poresweep.extend import Kind
from support.drawn import legend, lines, new_axes, rendered

POINT = ("temperature", "mu", "replica")


@pytest.fixture(scope="module")
def run():
    random = np.random.default_rng(1).random
    results = {
        "done": (POINT, np.ones((2, 4, 3), bool)),
        "cost": (POINT, random((2, 4, 3)), {"long_name": "cost in $", "units": r"$\bad"}),
        "cost_err": (POINT, np.full((2, 4, 3), 2.0)),
        "area": (("temperature", "replica"), random((2, 3))),
        "histogram": ((*POINT, "bin"), random((2, 4, 3, 20))),
        "by_side": ((*POINT, "side"), random((2, 4, 3, 2))),
        "of_cells": ((*POINT, "cell"), random((2, 4, 3, 7))),
    }
    axes = {"temperature": [1.0, 2.0], "mu": [-3.0, -2, -1, 0], "replica": [0, 1, 2]}
    attributes = {"method": "unheard-of", "axes": list(axes)}
    return xr.Dataset(results, axes | {"side": ["in", "out"]}, attributes)


def test_flags_errors_and_single_cells_make_no_figure(run):
    assert results_of(run) == ["cost", "area", "histogram", "by_side"]


def test_a_result_is_drawn_against_mu_with_its_errors(run):
    ax = rendered(result_along_axis(run, new_axes(), variable="cost"))
    assert legend(ax) == ["$T$ = 1", "$T$ = 2"]
    assert ax.get_ylabel() == r"cost in \$ (\$\bad)"
    (warm,) = lines(ax, marker="s")
    np.testing.assert_allclose(warm.T, [run["mu"], run["cost"][1].mean("replica")])
    for (_, low), (_, high) in ax.collections[1].get_segments():
        assert (high - low) / 2 == pytest.approx(2 / 3**0.5)


@pytest.mark.parametrize(
    ("variable", "point", "x", "curves"),
    [
        ("area", {}, [1, 2], 1),
        ("cost", {"mu": 1}, [1, 2], 1),
        ("cost", {"mu": 1, "temperature": 0}, [-2], 1),
        ("histogram", {"temperature": 0}, range(20), 4),
        ("by_side", {"temperature": 0}, [-3, -2, -1, 0], 2),
        ("by_side", {"temperature": 0, "mu": 0}, [0, 1], 1),
    ],
)
def test_any_shape_of_result_finds_an_abscissa(run, variable, point, x, curves):
    part = run.isel(point)
    ax = result_along_axis(part, new_axes(), variable=variable)
    drawn = lines(ax, linestyle="-") or lines(ax)  # symbols are thinned out along a line
    assert [xy[:, 0].tolist() for xy in drawn] == [list(x)] * curves
    means = part[variable].mean("replica").values
    np.testing.assert_allclose(np.sort(np.vstack(drawn)[:, 1]), np.sort(means, axis=None))


def test_the_public_figure_draws_a_named_result_and_refuses_the_density(run):
    (points,) = lines(
        figures.isotherm(run.isel(temperature=0), new_axes(), variable="cost"), marker="o"
    )
    np.testing.assert_allclose(points[:, 1], run["cost"][0].mean("replica"))
    with pytest.raises(AnalysisError, match="takes a run with a density at each point"):
        figures.isotherm(run, new_axes())


def test_replicas_that_differ_in_density_leave_one_whole_line(run):
    cold = run.isel(temperature=0)
    cold["rho"] = cold["cost"].where(cold["mu"] == -2, 0.5)
    ax = result_along_axis(cold, new_axes(), variable="cost")
    assert [len(xy) for xy in lines(ax, linestyle="-")] == [4]
    assert ax.get_legend() is None


@pytest.mark.parametrize(("variable", "crosses"), [("cost", [-2] * 3), ("area", [2] * 3)])
def test_results_that_are_in_no_mean_are_crossed(run, variable, crosses):
    converged = run["done"] & ((run["mu"] != -2) | (run["temperature"] != 2))
    ax = result_along_axis(run.assign(converged=converged), new_axes(), variable=variable)
    drawn = np.vstack(lines(ax, marker="x"))
    assert drawn[:, 0].tolist() == crosses
    warm = run.sel(temperature=2, mu=-2)
    np.testing.assert_allclose(drawn[:, 1], warm[variable])
    assert "not converged" in legend(ax)


def test_whole_numbers_get_whole_ticks_and_the_legend_stays_off_the_data(run):
    part = run.isel(temperature=0, bin=[0, 1, 2])
    ax = rendered(result_along_axis(part, new_axes(), variable="histogram", x="bin"))
    assert (ax.get_xticks() % 1 == 0).all()
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1 - 1e-6


class Choosy(Kind):
    def usable(self, ds):
        return ds["area"] > 0.5

    def isosteric_heat(self, ds):
        heat = ds["cost"].where(self.usable(ds)).mean("replica")
        return xr.Dataset({"isosteric_heat": heat, "isosteric_heat_err": heat / 10})


def test_an_extensions_own_kind_decides_what_is_drawn(run, monkeypatch):
    monkeypatch.setattr(registry, "method_package", lambda attributes: "a-package")
    monkeypatch.setattr(registry, "kind_of", lambda attributes: Choosy)
    cold = run.isel(temperature=0).assign(area=("replica", [1, 0, 1]))
    expected = cold["cost"].sel(replica=[0, 2]).mean("replica")
    for ax in (
        result_along_axis(cold, new_axes(), variable="cost"),
        figures.isotherm(cold, new_axes(), variable="cost"),
        figures.isosteric_heat(cold, new_axes()),
    ):
        (points,) = lines(ax, marker="o")
        np.testing.assert_allclose(points[:, 1], expected)
        assert "some replicas left out" in legend(ax)
