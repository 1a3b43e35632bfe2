"""Runs joined along `replica` are averaged only if they are different samples of one medium."""

import numpy as np
import pytest
import xarray as xr

from poresweep import analysis
from poresweep.analysis import AnalysisError
from poresweep.sweep import run

MEDIUM = {"kind": "random-graph", "cells": 60, "degrees": 3, "wmf": "h"}
STUDIES = {
    "first": {},
    "same seed": {"runs": {"mc": {"method": "metropolis", "replicas": 3, "measure": 500}}},
    "other seed": {"seed": 2, "medium": MEDIUM | {"wff": 1}},
    "other medium": {"seed": 2, "medium": MEDIUM | {"wff": 1.1}},
    "other constant": {"seed": 2, "axes": {"T": 2, "mu": [-2, -1], "h": 0.1}},
    "other start": {
        "seed": 2,
        "runs": {"mc": {"method": "metropolis", "replicas": 2, "measure": 400, "start": "full"}},
    },
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joined")
    mc = {"method": "metropolis", "replicas": 2, "measure": 400}
    base = {"seed": 1, "axes": {"T": 2, "mu": [-2, -1], "h": 0}, "medium": MEDIUM}
    for name, changes in STUDIES.items():
        run(base | {"runs": {"mc": mc}} | changes, folder / name)
    return folder


def joined(stores, other, opener=analysis.open_run):
    runs = [opener(stores / name, "mc") for name in ("first", other)]
    return xr.concat(runs, "replica", data_vars="all", coords="different", compat="equals")


def plainly(store, name):
    return xr.open_zarr(store, group=name)


@pytest.mark.parametrize("opener", [analysis.open_run, plainly])
def test_two_seeds_are_pooled(stores, opener):
    both = joined(stores, "other seed", opener)
    mean = analysis.average(both)
    assert (mean.replicas == 4).all()
    assert np.allclose(mean.rho, both.rho.mean("replica"))
    assert "sample_id" not in mean


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("first", "2 of the 4 replicas would count twice"),
        ("same seed", "2 of the 5 replicas would count twice"),
        ("other medium", "different media"),
        ("other constant", "different values of h"),
    ],
)
def test_a_mean_without_meaning_is_refused(stores, other, message):
    both = joined(stores, other)
    for ds in (both, both.compute().assign_coords(replica=np.arange(both.sizes["replica"]))):
        for name in ("average", "free_energy", "transitions", "isosteric_heat"):
            with pytest.raises(AnalysisError, match=message):
                getattr(analysis, name)(ds)


def test_a_repeat_is_found_in_a_run_that_plain_xarray_opened(stores):
    with pytest.raises(AnalysisError, match="count twice"):
        analysis.average(joined(stores, "first", plainly))


def test_the_advice_works(stores):
    assert (
        analysis.average(joined(stores, "same seed").drop_duplicates("replica")).replicas == 3
    ).all()
    assert (
        analysis.average(joined(stores, "other medium").drop_vars("medium_id")).replicas == 4
    ).all()
    runs = [analysis.open_run(stores / name, "mc") for name in ("first", "other medium")]
    assert analysis.average(xr.concat(runs, "material", data_vars="all")).sizes["material"] == 2


def test_a_bootstrap_may_repeat_replicas(stores):
    ds = analysis.open_run(stores / "same seed", "mc").compute()
    assert np.allclose(
        analysis.average(ds.isel(replica=[2, 0, 2])).rho,
        ds.rho @ xr.DataArray([1, 0, 2], dims="replica") / 3,
    )


def test_a_bootstrap_of_pooled_runs_is_told_what_to_drop(stores):
    drawn = joined(stores, "other seed").compute().isel(replica=[3, 0, 3, 1])
    with pytest.raises(AnalysisError, match=r'drop_vars\(\["replica", "sample_id"\]'):
        analysis.average(drawn)
    mean = analysis.average(drawn.drop_vars(["replica", "sample_id"]))
    assert np.allclose(mean.rho, drawn.rho.mean("replica"))


def test_runs_from_different_starts_are_pooled(stores):
    runs = [analysis.open_run(stores / name, "mc") for name in ("first", "other start")]
    both = xr.concat([ds.squeeze() for ds in runs], "replica", coords="different", compat="equals")
    assert both.start.values.tolist() == ["empty", "empty", "full", "full"]
    assert np.allclose(analysis.average(both).rho, both.rho.mean("replica"))


def test_each_replica_of_a_run_may_be_taken_at_its_own_mu(stores):
    ds = analysis.open_run(stores / "same seed", "mc").compute()
    peaks = ds.isel(mu=xr.DataArray([0, 1, 0], dims="replica"))
    assert np.allclose(analysis.average(peaks).rho, peaks.rho.mean("replica"))
    other = analysis.open_run(stores / "other seed", "mc").compute()
    apart = [ds.isel(mu=0), other.isel(mu=1)]
    with pytest.raises(AnalysisError, match="different values of mu"):
        analysis.average(xr.concat(apart, "replica", coords="different", compat="equals"))
