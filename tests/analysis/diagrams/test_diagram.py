import numpy as np
import pytest

from poresweep.analysis import AnalysisError, open_store, phase_diagram
from poresweep.analysis.diagrams.linking import link_intervals, link_points
from poresweep.sweep import run
from support.exact_runs import REGULAR_TC, grid, simulated

nan = np.nan
# From two independent cavity solvers, for degrees 4 and 10.
CRITICAL = {
    "T": [1.1606785, 0.2968499],
    "mu": [-3.3094295, -2.632111],
    "rho": [0.2125933, 0.9105226],
}
TRIPLE = {"T": 0.1787655, "mu": -2.6901177}
END = {"f": 0.956963, "T": 0.586107, "mu": -2.148255}


def solve(folder, axes, *methods):
    medium = {"kind": "random-graph", "degrees": {"4": "f", "10": "1 - f"}}
    runs = {method: {"method": method} for method in methods}
    run({"seed": 1, "axes": axes, "medium": medium, "runs": runs}, folder / "store.zarr")
    return [open_store(folder / "store.zarr")[method].to_dataset() for method in methods]


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    T = [0.14, 0.16, 0.2, 0.22, 0.24, 0.26, 0.28, 0.32, 0.6, 1.0, 1.05, 1.1, 1.15, 1.2]
    axes = {"T": T, "mu": [-4, -3, -1], "f": 0.77}
    return solve(tmp_path_factory.mktemp("binary"), axes, "cavity", "phases")


def assert_within(diagram, kind, true, largest):
    for name, value in true.items():
        found, error = (diagram[f"{kind}_{name}{s}"].values.ravel() for s in ("", "_err"))
        found, error = found[np.isfinite(found)], error[np.isfinite(found)]
        assert found.shape == np.atleast_1d(value).shape
        assert (abs(found - value) < 2 * error + 1e-4).all()
        assert (error < largest).all()


def test_three_lines_meet_at_the_triple_point(binary):
    diagram = phase_diagram(binary[0])
    assert diagram.coexistence_mu.chunks
    diagram = diagram.compute()
    lines = diagram.coexistence_mu.dropna("line", how="all")
    spans = [line.dropna("temperature").temperature.values[[0, -1]].tolist() for line in lines.T]
    assert spans == [[0.14, 0.16], [0.2, 1.15], [0.2, 0.28]]
    assert lines.sel(temperature=0.2).values[1:] == pytest.approx([-2.69437982, -2.68260802])
    assert diagram.binodal_high.sel(temperature=1.0, line=1) == pytest.approx(0.35298074, abs=1e-6)

    spinodals = diagram.spinodal_mu.dropna("spinodal_line", how="all")
    assert spinodals.count("temperature").values.tolist() == [13, 13, 7, 7]
    assert spinodals.sel(temperature=0.2).values == pytest.approx(
        [-1.5494035, -2.8919623, -2.668621, -2.7335617]
    )
    assert_within(diagram, "critical", CRITICAL, 0.005)
    assert_within(diagram, "triple", TRIPLE, 0.005)


def test_points_come_from_a_phases_run_if_there_is_one(binary):
    diagram = phase_diagram(*binary).compute()
    assert diagram.critical_T.values[:2] == pytest.approx(CRITICAL["T"], abs=1e-5)
    assert diagram.triple_T.values[0] == pytest.approx(TRIPLE["T"], abs=1e-5)
    assert diagram.sizes["temperature"] == 14


def test_a_missing_isotherm_is_counted_and_makes_no_special_point(binary):
    partial = binary[0].assign(done=binary[0].done & (binary[0].temperature != 0.6))
    diagram = phase_diagram(partial).compute()
    assert diagram.missing.sel(temperature=0.6) == 3
    assert diagram.coexistence_mu.sel(temperature=0.6).isnull().all()
    assert diagram.coexistence_mu.notnull().any("temperature").sum() == 3
    assert diagram.critical_T.count() == 2


def test_one_isotherm(binary):
    diagram = phase_diagram(binary[0].sel(temperature=0.2)).compute()
    assert diagram.coexistence_mu.count() == 2
    assert diagram.critical_T.isnull().all()


def test_the_end_point_along_an_axis(tmp_path):
    axes = {"T": {"from": 0.55, "to": 0.65, "step": 0.005}, "mu": [-3, -1.5]}
    (ds,) = solve(tmp_path, axes | {"f": [0.94, 0.945, 0.95, 0.96]}, "cavity")
    assert_within(phase_diagram(ds, along="f").compute(), "end", END, 0.01)
    with pytest.raises(AnalysisError, match="own axes"):
        phase_diagram(ds, along="mu")


def test_a_simulated_diagram():
    T = grid(0.5, 0.8, 0.025)
    diagram = phase_diagram(simulated(T, grid(-5.002, 1, 0.005), replicas=2, noise=1e-5)[0])
    assert diagram.coexistence_mu.notnull().any("temperature").sum() == 1
    assert_within(diagram, "critical", {"T": REGULAR_TC, "mu": -2, "rho": 0.5}, 0.03)

    # The spinodal is where 3 ∂u/∂h = 1, with x = exp(βh) and b = exp(β).
    b = np.exp(1 / 0.5)
    x = np.sort(np.roots([b, b + 1 - 3 * (b - 1), 1]))
    true = 0.5 * np.log(x / ((1 + b * x) / (1 + x)) ** 3)
    seen = diagram.sel(temperature=0.5).dropna("spinodal_line", subset=["spinodal_mu"])
    assert (abs(seen.spinodal_mu - true) <= seen.spinodal_mu_err).all()


def test_linking():
    low = np.array([[0.0, nan], [0.0, 0.7], [nan, nan], [0.1, 0.8], [0.85, nan]])
    high = np.array([[1.0, nan], [0.6, 1.0], [nan, nan], [0.5, 0.9], [0.87, nan]])
    assert link_intervals(low, high).tolist() == [[0, -1], [1, 2], [-1, -1], [1, 2], [2, -1]]
    rho = np.array([[0.1, 0.4, 0.8], [0.45, 0.75, nan]])
    assert link_points(rho).tolist() == [[0, 1, 2], [1, 2, -1]]
