"""The values of a text axis stay text: in a legend, on an axis, in a file's name and in a table."""

import csv

import numpy as np
import pytest
import xarray as xr

from poresweep import analysis
from poresweep.analysis import figures
from poresweep.analysis.io.file_names import name_parts
from support.drawn import NITROGEN, computed, legend, lines, new_axes, rendered

ROCKS = sorted([r"$\bad$", "=1+1", "B", "b", "grès/é", "it' s\" ;x"])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")
    (folder / "grès").mkdir()
    for length, rock in enumerate(ROCKS, 2):
        np.save(folder / f"{rock}.npy", np.ones((2, length), bool))
    axes = {"T": 1.0, "mu": [-3, -2], "rock": ROCKS}
    medium = {"kind": "voxels", "file": f"{folder}/{{rock}}.npy"}
    runs = {"mf": {"method": "mean-field", "start": "empty"}}
    _, runs = computed(folder, axes, medium, runs, fluid=NITROGEN)
    return xr.DataTree.from_dict(runs), runs["mf"].squeeze("replica")


def test_a_legend_names_each_text(study):
    _, run = study
    ax = rendered(figures.isotherm(run.isel(rock=[0, 1]), new_axes()))
    assert legend(ax)[:2] == [r"rock = \$\bad\$", "rock = =1+1"]


def test_each_text_has_a_tick_and_no_line_joins_them(study):
    _, run = study
    run = run.sel(mu=-2)
    ax = figures.isotherm(run.isel(rock=[2, 3]), new_axes(), label="two")
    rendered(figures.isotherm(run, ax, label="all"))
    ticks = [label.get_text().replace(r"\$", "$") for label in ax.get_xticklabels()]
    assert sorted(ticks) == ROCKS
    for points in lines(ax):
        rocks = [ticks[int(place)] for place in points[:, 0]]
        np.testing.assert_array_equal(points[:, 1], run["rho"].sel(rock=rocks).squeeze())
    assert len(lines(ax, linestyle="None")) == len(lines(ax)) == 2


def test_no_line_joins_texts_whose_replicas_are_far_apart(study):
    _, run = study
    run = run.sel(mu=-2)[["done", "rho"]].drop_vars("replica")
    both = xr.concat([run, run.assign(rho=run["rho"] / 2)], "replica", data_vars="all")
    ax = figures.isotherm(both, new_axes())
    assert "replicas far apart" in legend(ax) and not lines(ax, linestyle="-")


def test_each_text_gets_its_own_aif_file_inside_the_folder(study, tmp_path):
    tree, run = study
    files = analysis.export_aif(tree, tmp_path / "out")
    assert set(files) == set((tmp_path / "out").iterdir())
    assert {"mf_rock=%42.aif", "mf_rock=b.aif", "mf_rock=grès%2Fé.aif"} < {f.name for f in files}
    for file, rock in zip(files, ROCKS, strict=True):
        amount = analysis.read_isotherm(file)["amount"]
        np.testing.assert_array_equal(amount, run["rho"].sel(rock=rock).squeeze())


def test_the_columns_have_one_order_however_the_store_lists_them(study, tmp_path):
    _, run = study
    backwards = xr.Dataset(coords=dict(reversed(list(run.coords.items())))).assign(run.data_vars)
    assert list(backwards.coords) != list(run.coords)
    analysis.export_csv(xr.DataTree.from_dict({"a": run, "b": backwards}), tmp_path)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_long_texts_get_short_names_that_differ():
    parts = name_parts(["a" + "é/" * 200, "b" + "é/" * 200])
    assert len(set(parts)) == 2 and all(len(part.encode()) <= 60 for part in parts)


def test_tables_keep_the_texts_and_run_no_formula(study, tmp_path):
    tree, _ = study
    analysis.export_csv(tree, tmp_path)
    with (tmp_path / "mf.csv").open(encoding="utf-8", newline="") as file:
        found = {row["rock"] for row in csv.DictReader(file)}
    assert found == {*ROCKS, "'=1+1"} - {"=1+1"}
    with xr.open_datatree(analysis.export_netcdf(tree, tmp_path / "all.nc")) as written:
        assert written["mf"]["rock"].values.tolist() == ROCKS
