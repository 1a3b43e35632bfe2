import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from poresweep import analysis
from poresweep.analysis import figures
from poresweep.analysis.figures.appearance import METASTABLE, STABLE
from support import exact_runs
from support.drawn import BINARY, BRIEF, REGULAR, computed, legend, lines, new_axes

THEORY = {"lines": {"method": "cavity"}, "points": {"method": "phases"}}
# At f = 0.77, from an independent solver: mu and T.
C2, C1, TRIPLE = (-3.3094295, 1.1606785), (-2.6321110, 0.2968499), (-2.6901177, 0.1787655)


def test_the_lines_of_a_Y_meet_at_its_special_points(tmp_path):
    axes = {"T": [0.1, 0.15, 0.2, 0.25, 0.4, 0.7, 1.0, 1.2], "mu": [-4, -1], "f": 0.77}
    runs = computed(tmp_path, axes, BINARY, THEORY)[1]
    ax = figures.phase_diagram(runs["lines"], new_axes(), phases=runs["points"])
    stem, left, right = (line[[0, -1]] for line in lines(ax, linewidth=STABLE["linewidth"]))
    np.testing.assert_allclose(stem, [(-2.69000017, 0.1), TRIPLE], atol=1e-5)
    np.testing.assert_allclose([left, right], [(TRIPLE, C2), (TRIPLE, C1)], atol=1e-5)
    tops = [line[-1] for line in lines(ax, linewidth=METASTABLE["linewidth"])]
    np.testing.assert_allclose(tops, [C2, C2, C1, C1], atol=1e-5)
    assert legend(ax) == ["coexistence", "spinodal", "critical point", "triple point"]


def bethe_density(T, q=4):
    """Of the dense phase at coexistence, from the Ising model with J = 1/4."""
    t = np.tanh(0.25 / T)
    h = brentq(lambda h: (q - 1) * np.arctanh(t * np.tanh(h)) - h, 1e-6, 50)
    return (1 + np.tanh(h * q / (q - 1))) / 2


def test_the_binodal_between_grid_points_is_the_exact_one(tmp_path):
    axes = {"T": [0.4, 0.5, 0.6, 0.65, 0.8], "mu": [-3, -1]}
    runs = computed(tmp_path, axes, REGULAR, THEORY)[1]
    ax = figures.binodal(runs["lines"], new_axes(), phases=runs["points"], spinodals=False)
    thin, dense = lines(ax, linewidth=STABLE["linewidth"])
    assert (dense[:, 1] > 0.66).sum() > 4
    exact = np.array([*map(bethe_density, dense[:-1, 1]), 0.5])
    np.testing.assert_allclose([1 - thin[:, 0], dense[:, 0]], [exact, exact], atol=0.01)

    estimated = figures.binodal(runs["lines"], new_axes())
    assert "critical point" not in legend(estimated)


def test_the_binodal_of_mean_field_is_that_of_curie_and_weiss(tmp_path):
    axes = {"T": [0.5, 0.7], "mu": {"from": -3, "to": -1, "step": 0.1}}
    run = computed(tmp_path, axes, REGULAR, {"mf": {"method": "mean-field"}})[1]["mf"]
    ax = figures.binodal(run, new_axes(), spinodals=False)
    thin, dense = lines(ax, marker="o", fillstyle="full")[:2]
    exact = [(1 + brentq(lambda m, T=T: np.tanh(m / T) - m, 0.1, 1)) / 2 for T in axes["T"]]
    np.testing.assert_allclose([1 - thin[:, 0], dense[:, 0]], [exact, exact], atol=1e-5)
    assert legend(ax)[0] == "coexistence"


def test_special_points_along_an_axis_of_text_are_not_joined():
    point = ("rock", "critical")
    results = {
        "done": ("rock", [True, True]),
        "critical_T": (point, [[0.7], [0.3]]),
        "critical_rho": (point, [[0.5], [0.5]]),
        "critical_stable": (point, [[1], [0]]),
        "triple_T": (("rock", "triple"), [[np.nan], [0.2]]),
    }
    run = xr.Dataset(results, {"rock": ["a", "b"]}, {"method": "phases"})
    ax = figures.critical_lines(run, new_axes())
    assert [xy.tolist() for xy in lines(ax, linestyle="None")] == [
        [[0, 0.7]],
        [[1, 0.3]],
        [[1, 0.2]],
    ]
    assert legend(ax) == ["critical points", "critical, hidden by another phase", "triple points"]


def test_a_simulated_diagram_has_points_at_the_transitions():
    mc = exact_runs.simulated([0.3, 0.4, 0.5], exact_runs.grid(-5, 1, 0.05))[0]
    (points,) = lines(figures.phase_diagram(mc, new_axes(), spinodals=False), marker="o")
    np.testing.assert_allclose(points, [(-2, 0.3), (-2, 0.4), (-2, 0.5)], atol=1e-3)


def test_critical_lines_pass_through_the_end_point(tmp_path):
    axes = {"T": [0.5, 0.7], "f": [0.94, 0.95, 0.97]}
    run = {"points": {"method": "phases", "solve_for": "f"}}
    ax = figures.critical_lines(computed(tmp_path, axes, BINARY, run)[1]["points"], new_axes())
    end = (0.956963, 0.586107)
    np.testing.assert_allclose(lines(ax, marker="*"), [[end]], atol=1e-5)
    (triple,) = lines(ax, linewidth=1.2)
    np.testing.assert_allclose(triple[-1], end, atol=1e-5)
    thin, dense = lines(ax, marker="o")
    np.testing.assert_allclose(thin[-2:], [(0.95, 0.6040137), end], atol=1e-5)
    assert dense[dense[:, 0] == 0.95, 1] == pytest.approx(0.6058435, abs=1e-5)


def test_finite_size_shows_each_size_and_the_crossing(tmp_path):
    axes = {"T": [0.55, 0.56, 0.57, 0.58, 0.6, 0.63, 0.66, 0.7], "mu": -2, "side": [4, 8]}
    medium = {"kind": "lattice", "lattice": "square", "size": "side"}
    run = {"method": "metropolis", "measure": 300_000}
    mc = computed(tmp_path, axes, medium, {"mc": run})[1]["mc"]
    ax = figures.finite_size(mc, new_axes())
    found = analysis.finite_size(mc)
    (large,) = lines(ax, marker="s")
    np.testing.assert_allclose(large[:, 1], found["binder"].sel(side=8).dropna("temperature"))
    assert legend(ax)[:2] == ["side = 4", "side = 8"]
    assert f"{found['critical_T']:.5g}" in legend(ax)[2]


def test_theory_s_critical_point_beside_a_simulation_is_named_so(tmp_path):
    axes = {"T": [0.3, 0.4, 0.8], "mu": [-2.1, -2, -1.9]}
    runs = computed(tmp_path, axes, REGULAR, {"mc": BRIEF, "points": THEORY["points"]})[1]
    ax = figures.phase_diagram(runs["mc"], new_axes(), phases=runs["points"])
    assert "critical point, theory" in legend(ax)


def test_finite_size_marks_frozen_points_and_says_why_it_has_no_crossing(tmp_path):
    axes = {"T": [0.3, 0.35, 0.4, 0.45], "mu": -2, "side": [6, 8]}
    medium = {"kind": "lattice", "lattice": "square", "size": "side"}
    run = BRIEF | {"start": ["empty", "full"]}
    ax = figures.finite_size(computed(tmp_path, axes, medium, {"mc": run})[1]["mc"], new_axes())
    assert "starts differ" in legend(ax)
    assert "raise equilibrate" in " ".join((ax.get_title("left") + ax.get_title()).split())
