"""The folder in which the manual's examples run. It holds tour.toml and its store."""

import fcntl
import os
import shutil

import matplotlib as mpl
import pytest

from poresweep.jobs.studies import ready_made
from poresweep.sweep import run


@pytest.fixture(scope="session")
def tour(tmp_path_factory):
    """The store of `poresweep new tour`, which the processes of a parallel test run share."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    with (folder / "tour.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "tour.zarr").exists():
            assert run(ready_made()["tour"], folder / "tour.zarr").exit_status == 0
    return folder / "tour.zarr"


@pytest.fixture
def readers_folder(tour, tmp_path, monkeypatch):
    """Work in a folder like that of a reader who has run the tour."""
    import matplotlib.pyplot as plt

    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    shutil.copy(ready_made()["tour"], tmp_path)
    (tmp_path / "tour.zarr").symlink_to(tour)
    before = (tour / "zarr.json").read_bytes()
    yield tmp_path
    plt.close("all")
    assert (tour / "zarr.json").read_bytes() == before, "tour.zarr is shared: write another store"
