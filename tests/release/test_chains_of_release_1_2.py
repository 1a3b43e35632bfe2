"""Two stores that release 1.2 wrote of chains under `until`. Never make the files again.

It finished one, which has the chains' last states. In the other it stopped each run in mid-slice.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from poresweep.sweep import run
from poresweep.sweep.planning import plan
from poresweep.sweep.request import Request
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.verify import store_damage
from support.jobs import opened


@pytest.mark.parametrize("name", ["lanes", "bath"])
@pytest.mark.parametrize(("store", "at_most"), [("stopped.zarr", 1600), ("finished.zarr", 3200)])
def test_its_chains_go_on(tmp_path, name, store, at_most):
    shutil.unpack_archive(Path(__file__).parents[1] / "data" / "release-1.2.zip", tmp_path)
    theirs, store = opened(tmp_path / "finished.zarr", name).load(), tmp_path / store
    options = {"overrides": [f"runs.{name}.until.at_most={at_most}"], "only": [name]}
    assert "start again" not in " ".join(plan(Request(store, **options), calibrate=False).warnings)
    assert run(store, **options).exit_status == 0

    ours = opened(store, name)
    assert (ours.measured_mcss > at_most / 2).all() and list(store_damage(Store(store))) == []
    assert (abs(ours.rho - theirs.rho) < 4 * np.hypot(ours.rho_err, theirs.rho_err)).all()
