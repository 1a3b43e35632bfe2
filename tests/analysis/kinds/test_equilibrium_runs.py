"""What the analysis makes of `equilibrium` runs, sound and spoiled."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from poresweep import analysis
from poresweep.analysis import figures
from poresweep.analysis.kinds import kind_of
from poresweep.errors import AnalysisError
from poresweep.sweep import run
from support.jobs import poresweep

STUDY = {
    "axes": {"T": [0.3, 0.4, 1.5], "mu": [-5, -3, -2.3, -2.1, -2, -1.9, -1.7, -1, 1]},
    "medium": {"kind": "random-graph", "cells": 60, "degrees": 4},
    "runs": {
        "cold": {"method": "equilibrium", "replicas": 2, "equilibrate": 50, "measure": 3000},
        "theory": {"method": "cavity"},
    },
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    run(STUDY, path := tmp_path_factory.mktemp("equilibrium") / "s.zarr")
    return path


@pytest.fixture(scope="module")
def cold(store):
    return analysis.open_run(store, "cold").compute()


def changed(ds, mu, **values):
    """A copy with other values at one μ of the warmest isotherm's first replica."""
    ds = ds.copy(deep=True)
    for name, value in values.items():
        ds[name].loc[{"temperature": 1.5, "mu": mu, "replica": 0}] = value
    return ds


def test_the_transition_is_found_where_symmetry_puts_it_and_nowhere_else(cold):
    found = analysis.transitions(cold)
    assert found.transition_mu.count("transition").values.tolist() == [1, 1, 0]
    jump = found.isel(transition=0, temperature=[0, 1])
    assert (abs(jump.transition_mu + 2) < 0.005).all()
    assert (jump.transition_rho_low < 0.02).all() and (jump.transition_rho_high > 0.98).all()
    assert analysis.phase_diagram(cold).coexistence_mu.count() == 2


def test_its_free_energy_and_heat_are_those_of_the_theory(cold, store):
    """Above T_c a graph of 60 cells differs from an infinite one by less than 1/60."""
    theory = analysis.open_run(store, "theory").compute().sel(temperature=1.5)
    found = analysis.free_energy(cold)
    assert not found.inconsistent.any() and not list(kind_of(cold).warnings(cold))
    assert abs(found.free_energy.sel(temperature=1.5) - theory.free_energy).max() < 0.005
    warm = cold.sel(temperature=1.5)
    assert abs(analysis.compare(warm, theory).free_energy_difference).max() < 0.005
    heat = [analysis.isosteric_heat(ds).isosteric_heat.sel(mu=-2) for ds in (warm, theory)]
    assert abs(heat[0] - heat[1]) < 0.05


@pytest.mark.parametrize(
    ("name", "by", "words"), [("rho", -0.2, "density falls"), ("free_energy", 0.02, "sum rule")]
)
def test_a_wrong_point_breaks_a_rule_unless_it_is_flagged(cold, name, by, words):
    value = cold[name].sel(temperature=1.5, mu=-2, replica=0) + by
    spoiled = changed(cold, -2, **{name: value})
    assert analysis.free_energy(spoiled).inconsistent.sel(temperature=1.5, mu=-2)
    assert words in " ".join(kind_of(spoiled).warnings(spoiled))
    flagged = changed(spoiled, -2, equilibrated=0)
    assert not list(kind_of(flagged).warnings(flagged))


def test_a_flagged_point_is_in_no_mean_but_its_bracket_is(cold):
    flagged = changed(cold, -2, equilibrated=0, rho=0.9, rho_low=0.1, rho_high=0.95)
    here = flagged.sel(temperature=1.5, mu=-2)
    mean = analysis.average(here)
    assert mean.rho == here.rho[1] and mean.rho_low == pytest.approx(here.rho_low.mean())
    ax = figures.isotherm(flagged.sel(temperature=1.5, replica=0), Figure().subplots())
    bars = [c.get_segments() for c in ax.collections if isinstance(c, LineCollection)]
    assert any(np.array_equal(segments, [[[-2, 0.1], [-2, 0.95]]]) for segments in bars)


def test_it_has_no_loop(cold):
    with pytest.raises(AnalysisError, match="it has no loop"):
        analysis.hysteresis_loop(cold)


def test_the_report_draws_it(store, tmp_path):
    done = poresweep("report", store, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "First-order transitions" in page and "could not" not in page + done.err
