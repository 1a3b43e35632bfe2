import csv
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from poresweep import analysis, sweep
from poresweep.analysis import AnalysisError
from poresweep.analysis.io import export
from support.drawn import BRIEF, NITROGEN, REGULAR, computed
from support.jobs import flip_bit


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """With a point that failed, and a run that was not begun."""
    runs = {
        "theory": {"method": "cavity"},
        "cramped": {"method": "cavity", "branches": 1},
        "mc": BRIEF | {"start": ["empty", "full"], "save_cells": True},
        "loop": {"method": "ramp", "from": -3, "legs": [{"to": -1, "rate": 0.1}]},
        "later": BRIEF | {"axes": {"T": 1, "mu": -2}},
    }
    study = {"axes": {"T": [0.4, 1], "mu": [-2.1, -2, -1.9]}, "medium": REGULAR, "runs": runs}
    path = tmp_path_factory.mktemp("export") / "store.zarr"
    sweep.run(study | {"fluid": NITROGEN}, path, only=list(runs)[:-1])
    return path


def test_csv_holds_every_result_to_the_last_bit(store, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 1000)
    export.export_csv(store, tmp_path)
    columns = pd.read_csv(tmp_path / "_columns.csv")
    for run, node in analysis.open_store(store).children.items():
        for name, values in node.to_dataset().compute().items():
            (file,) = columns.file[(columns.column == name) & columns.file.str.startswith(run)]
            table = pd.read_csv(tmp_path / file, dtype={name: str})
            rows = {dim: xr.DataArray(table[dim].to_numpy(), dims="row") for dim in values.dims}
            np.testing.assert_array_equal(table[name].astype(float), values.sel(rows))
            assert table[name].count() == values.count()


def test_csv_names_its_tables_and_keeps_failed_points_in_sight(store, tmp_path):
    names = {path.name for path in export.export_csv(store, tmp_path / "new")}
    assert {"theory.transition.csv", "mc.cell.csv", "loop.leg.without-mu.csv"} < names
    table = pd.read_csv(tmp_path / "new/cramped.csv")
    assert table["failed"].tolist() == [1, 1, 1, 0, 0, 0] == table["rho"].isna().tolist()
    assert table["pressure"][1] == pytest.approx(1)
    assert len(pd.read_csv(tmp_path / "new/theory.transition.csv")) == 1
    about = json.loads((tmp_path / "new/_study.json").read_text())
    assert about["runs"]["mc"]["method"] == "metropolis"


def test_text_stays_text_in_a_spreadsheet(store, tmp_path):
    mc = analysis.open_run(store, "mc")[["rho", "done"]].assign_coords(start=["=1+1", 'a,"b"\nc'])
    export.export_csv(xr.DataTree.from_dict({"mc": mc}), tmp_path)
    with (tmp_path / "mc.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["start"] for row in rows} == {"'=1+1", 'a,"b"\nc'}
    assert rows[0]["mu"] == "-2.1"


def test_netcdf_reads_back_the_same(store, tmp_path):
    with xr.open_datatree(export.export_netcdf(store, tmp_path / "all.nc")) as tree:
        stored = analysis.open_store(store)
        assert tree.attrs["study"] == stored.attrs["study"]
        assert list(tree.children) == list(stored.children)
        for run, node in stored.children.items():
            xr.testing.assert_equal(tree[run].to_dataset(), node.to_dataset())
            assert tree[run]["rho"].attrs == node["rho"].attrs
            assert tree[run].attrs["medium"] == node.attrs["medium"]


def test_a_place_that_cannot_take_the_output_is_refused(store, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "ring").symlink_to("ring")
    os.mkfifo(tmp_path / "pipe")
    for write, path, message in [
        (export.export_csv, store / "mc", "inside it"),
        (export.export_csv, tmp_path / "file", "name a folder"),
        (export.export_netcdf, tmp_path, "name a file"),
        (export.export_netcdf, tmp_path / "no/all.nc", "no folder"),
        (export.export_netcdf, "~no such user/all.nc", "no folder"),
        (export.export_netcdf, tmp_path / "pipe", "a device or a pipe"),
        (export.export_netcdf, tmp_path / "ring", "can't write"),
        (export.export_csv, tmp_path / ("x" * 300), "can't write"),
    ]:
        with pytest.raises(AnalysisError, match=message):
            write(store, path)


def test_damage_leaves_the_earlier_export_alone(tmp_path):
    store = computed(tmp_path, {"T": 1, "mu": [-2]}, REGULAR, {"theory": {"method": "cavity"}})[0]
    (target := tmp_path / "all.nc").write_text("earlier")
    flip_bit(next(store.glob("theory/rho/c*")))
    with pytest.raises(analysis.StoreError, match="damaged"):
        export.export_netcdf(store, target)
    assert target.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all.nc", "store.zarr"]


def test_a_link_is_written_through_and_any_name_will_do(tmp_path):
    (link := tmp_path / "link.nc").symlink_to(target := tmp_path / ("x" * 255))
    export.export_netcdf(xr.DataTree(), link)
    assert link.is_symlink() and target.stat().st_size


_ON_A_FULL_DISK = """
import resource, sys
from poresweep import analysis
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
for export, path in [(analysis.export_netcdf, "all.nc"), (analysis.export_aif, "one.aif")]:
    try:
        export(sys.argv[1], path)
    except OSError as error:
        print(error.filename)
"""


def test_a_full_disk_is_one_error_and_leaves_the_earlier_export_alone(tmp_path):
    axes, runs = {"T": 1, "mu": [-3, -2]}, {"cold": {"method": "bethe"}}
    store = computed(tmp_path, axes, REGULAR, runs, fluid=NITROGEN)[0]
    (folder := tmp_path / "out").mkdir()
    for name in ("all.nc", "one.aif"):
        (folder / name).write_text("earlier")
    command = [sys.executable, "-B", "-c", _ON_A_FULL_DISK, store]
    said = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert (said.stdout.split(), said.stderr) == (["all.nc", "one.aif"], "")
    assert [path.read_text() for path in folder.iterdir()] == ["earlier"] * 2


def test_the_names_of_tables_do_not_depend_on_the_spelling_of_an_axis(tmp_path):
    axes, medium = {"T": [0.7, 0.8], "J": [0.9, 1.1]}, REGULAR | {"wff": "J"}
    store = computed(tmp_path, axes, medium, {"points": {"method": "phases", "solve_for": "J"}})[0]
    export.export_csv(store, tmp_path)
    assert "critical_T" in pd.read_csv(tmp_path / "points.critical.csv")
