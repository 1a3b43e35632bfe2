"""Methods that the analysis has never heard of, with a kind of their own and without."""

import html
import shutil
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from poresweep import analysis, sweep
from poresweep.analysis.report.pictures import Picture
from support.extensions import register

MODULE = """
import numpy as np
import xarray as xr
from poresweep.extend import Kind, Labelled, Method, Pause, Variable

class Census(Method):
    '''It has no T, no mu and no density, and names that our own methods use for other things.'''
    needs = ()
    replicas: int = 1

    def variables(self, medium):
        return [
            Variable("anchor", "number of bonds"),
            Variable("pdf", "cells with so many bonds", dims=("leg",)),
        ]

    def dimensions(self, medium):
        return [Labelled("leg", "number of bonds", tuple(range(7)))]

    def compute(self, work):
        yield Pause(0.0)
        sample = work.sample(work.tasks[0])
        return [{"anchor": len(sample.bonds), "pdf": np.bincount(sample.degree, minlength=7)}]

class StepKind(Kind):
    results = "a name of the author's, which our own kinds use too"

    def usable(self, ds):
        return super().usable(ds) & (ds["residual"] < 1)

    def transitions(self, ds):
        one = xr.ones_like(ds["temperature"]).expand_dims("transition")
        return xr.Dataset(
            {"transition_mu": -2 * one, "transition_rho_low": 0 * one, "transition_rho_high": one}
        )

    def warnings(self, ds):
        return ["The step is a caricature."]

    def plotted(self, ds):
        return ["rho"]

class Step(Method):
    kind = StepKind

    def whole_axes(self):
        return ("mu",)

    def variables(self, medium):
        return [Variable("rho", "density"), Variable("residual", "what the solver left")]

    def compute(self, work):
        yield Pause(0.0)
        mu = work.whole("mu")
        return [{"rho": 1.0 * (mu > -2), "residual": 2.0 * (mu == -1)}]
"""
STUDY = {
    "medium": {"kind": "lattice", "lattice": "square", "size": 4},
    "runs": {
        "census": {
            "method": "census",
            "replicas": 2,
            "axes": {"packing": ["cubic", "square"]},
            "medium": {"lattice": "{packing}"},
        },
        "step": {"method": "step", "axes": {"T": [0.1, 0.2, 0.3], "mu": [-3, -1, 0]}},
    },
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The package's folder, and a store that its methods made."""
    folder = tmp_path_factory.mktemp("strangers")
    (folder / "strangers.py").write_text(MODULE)
    methods = {"census": "strangers:Census", "step": "strangers:Step"}
    register(folder, "strangers", {"poresweep.methods": methods})
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        sweep.run(STUDY, folder / "store.zarr")
    yield folder, folder / "store.zarr"
    del sys.modules["strangers"]


def report_of(store, tmp_path):
    return html.unescape(analysis.write_report(store, tmp_path / "page.html").read_text())


def test_without_its_package_a_run_has_means_figures_and_exports(made, tmp_path):
    census = analysis.open_run(made[1], "census")
    means = analysis.average(census).compute()
    assert means.anchor.values.tolist() == [3 * 4**3, 2 * 4**2]
    assert means.pdf.sel(packing="square").values.tolist() == [0, 0, 0, 0, 16, 0, 0]
    assert analysis.average(analysis.open_run(made[1], "step")).rho.notnull().all()
    with pytest.raises(analysis.AnalysisError, match="this is a census run: another method needs"):
        analysis.transitions(census)

    page = report_of(made[1], tmp_path)
    for caption in ("anchor: number of bonds", "pdf: cells with so many", "residual: what the"):
        assert f"<figcaption>{caption}" in page
    assert "<td>cubic</td><td>192</td>" in page
    assert 'class="warnings"' not in page
    assert "the method census, from strangers 1.0" in page
    assert '"role"' not in page
    assert "census.leg.csv" in [file.name for file in analysis.export_csv(made[1], tmp_path / "c")]
    with xr.open_datatree(analysis.export_netcdf(made[1], tmp_path / "all.nc")) as tree:
        assert tree["census"].anchor.max() == 192


def test_a_kind_decides_what_is_usable_and_what_the_report_shows(made, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(made[0])
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)  # the slow part
    step = analysis.open_run(made[1], "step").compute()
    means = analysis.average(step).sel(temperature=0.1)
    np.testing.assert_equal(means.rho.values, [0, np.nan, 1])
    assert means.unequilibrated.values.tolist() == [0, 1, 0]
    assert analysis.compare(step, step).unequilibrated.sum() == 3
    assert analysis.phase_diagram(step).coexistence_mu.sel(line=0).values.tolist() == [-2] * 3
    with pytest.raises(analysis.AnalysisError, match="needs a Kind that gives the heat"):
        analysis.isosteric_heat(step)

    page = report_of(made[1], tmp_path)
    assert "The step is a caricature." in page
    assert "Not usable, and left out of means: 3 points" in page
    assert "First-order transitions" in page
    assert "<figcaption>Phase diagram" in page
    assert "residual: what the" not in page
    assert "is missing" not in page


@pytest.mark.parametrize(
    ("member", "wrong", "warning"),
    [
        ("usable", lambda self, ds: ds["T"] > 0, "usable raised KeyError: No variable named 'T'"),
        ("warnings", lambda self, ds: "One sentence.", "warnings must return a list of strings"),
        ("plotted", lambda self, ds: ["roh"], "plotted names roh, which is no result of this run"),
    ],
)
def test_a_report_names_a_faulty_kind_once(made, tmp_path, monkeypatch, member, wrong, warning):
    monkeypatch.syspath_prepend(made[0])
    monkeypatch.setattr(f"strangers.StepKind.{member}", wrong)
    monkeypatch.setattr(Picture, "rendered", lambda self: None)
    assert report_of(made[1], tmp_path).count(f"StepKind.{warning}") == 1


def test_a_loop_tells_a_method_without_starts_how_to_get_them(made):
    with pytest.raises(analysis.AnalysisError, match="give the method a key `start: list"):
        analysis.hysteresis_loop(analysis.open_run(made[1], "step"))


def test_the_report_counts_purged_points_as_left(made, tmp_path, monkeypatch):
    monkeypatch.setattr(Picture, "rendered", lambda self: None)
    store = shutil.copytree(made[1], tmp_path / "copy.zarr")
    min(path for path in (store / "step" / "rho").rglob("*") if path.name != "zarr.json").unlink()
    page = report_of(store, tmp_path)
    assert "<td>6</td><td>0</td><td>3</td>" in page
    assert "Results are lost, as after a purge: 3 points (temperature = 0.1, mu = -3 to 0)" in page
