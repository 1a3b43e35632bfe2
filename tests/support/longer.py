"""Small studies of the methods that can be made longer, and jobs that stop where they are told."""

import contextlib
import itertools
from unittest import mock

import xarray as xr

from poresweep import analysis
from poresweep.sweep import run
from poresweep.sweep.scheduling.worker import Worker
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.status import status
from poresweep.sweep.store.verify import store_damage

KINDS = {
    "lanes": {"method": "metropolis"},
    "rejection-free": {"method": "metropolis", "kernel": "rejection-free"},
    "heat-bath": {"method": "heat-bath"},
    "equilibrium": {"method": "equilibrium"},
}


def study(kind, axes=None, **settings):
    """A study of one run, `mc`, on a disordered lattice."""
    wmf = {"law": "normal", "mean": 0, "width": 0.3}
    return {
        "seed": 5,
        "axes": {"T": [1.2, 2.0], "mu": [-3.5, -3.0]} | (axes or {}),
        "medium": {"kind": "lattice", "lattice": "cubic", "size": 4, "wmf": wmf},
        "runs": {"mc": KINDS[kind] | {"equilibrate": 20, "measure": 100} | settings},
    }


@contextlib.contextmanager
def stopping_at_pause(number):
    """Have a job stop, as at its time limit, once its worker has reported progress so often."""
    reports = itertools.count()

    def report(worker, fraction):
        worker.__dict__["fraction"] = fraction
        if next(reports) == number:
            worker.stop.request("a test")

    fraction = property(lambda worker: worker.__dict__["fraction"], report)
    with mock.patch.object(Worker, "fraction", fraction, create=True):
        yield


def assert_as_if_whole(tables, store, whole):
    """The store is sound and complete, and has the bits of one that had only this study."""
    assert run(tables, whole).exit_status == 0
    ours, theirs = (analysis.open_run(one, "mc").load() for one in (store, whole))
    # The store may have points that the study has dropped, and more padding.
    ours = ours.sel({name: theirs[name].values for name in theirs.dims if name in theirs.coords})
    ours = ours.isel({name: slice(length) for name, length in theirs.sizes.items()})
    xr.testing.assert_equal(ours.drop_vars("outdated", errors="ignore"), theirs)
    assert list(store_damage(Store(store))) == []
    assert status(Store(store)).complete
