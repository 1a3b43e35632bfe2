import numpy as np
import pytest
import xarray as xr

from poresweep.analysis import AnalysisError, average


def replicas(rho, error=0.0, **flags):
    rho = np.atleast_2d(np.array(rho, float))
    flags = {"done": np.isfinite(rho), "equilibrated": np.ones_like(rho)} | flags
    data = {"rho": rho, "rho_err": np.full_like(rho, error), **flags}
    return xr.Dataset({name: (("mu", "replica"), np.atleast_2d(v)) for name, v in data.items()})


@pytest.mark.parametrize("n", [2, 3, 5, 20])
@pytest.mark.parametrize("samples", [0.0, 1.0, 30.0])
def test_one_error_covers_68_percent_with_few_replicas(n, samples):
    rng, points = np.random.default_rng(n), 20_000
    rho = rng.normal(0.5, 1e-4 * np.hypot(1, samples), (points, n))
    mean = average(replicas(rho, 1e-4))
    covered = float((abs(mean.rho - 0.5) < mean.rho_err).mean())
    # The thermal floor can only widen the error, so it covers more where that floor matters.
    assert 0.683 - 0.015 < covered < (0.70 if samples > 10 else 0.80)


def test_replicas_that_agree_by_chance_keep_their_thermal_error():
    assert average(replicas([0.3, 0.3, 0.3, 0.3], 0.01)).rho_err.item() == pytest.approx(0.005)


def test_points_left_out_are_counted():
    ds = replicas(
        [0.30, 0.32, 0.9, 0.8], done=[True, True, True, False], equilibrated=[1, 1, 0, np.nan]
    )
    mean = average(ds).squeeze()
    assert mean.rho == pytest.approx(0.31)
    assert (mean.replicas, mean.missing, mean.unequilibrated, mean.mixed) == (2, 1, 1, False)
    everything = average(ds, unequilibrated=True).squeeze()
    assert everything.rho == pytest.approx(1.52 / 3)
    assert (everything.replicas, everything.unequilibrated, everything.mixed) == (3, 1, True)


def test_the_error_covers_what_the_unsettled_replicas_carry():
    """A third of the samples are slow, and 50 times the others. A short run sees half of it."""
    rng = np.random.default_rng(0)
    slow = rng.random((2000, 30)) < 1 / 3
    seen = np.where(slow, rng.uniform(0, 5, slow.shape), rng.normal(0.1, 0.02, slow.shape))
    mean = average(replicas(seen, 0.01, equilibrated=~slow))
    assert mean.rho.max() < 0.13
    truth = np.where(slow, 2 * seen, seen).mean(axis=1)
    assert (abs(mean.rho - truth) < 2 * mean.rho_err).all()


def test_a_replica_that_is_flagged_by_chance_hardly_widens_the_error():
    values = np.random.default_rng(0).normal(size=(200, 50))
    flagged = average(replicas(values, equilibrated=np.tile(np.arange(50) > 0, (200, 1))))
    assert (flagged.rho_err / average(replicas(values)).rho_err).mean() < 1.05


@pytest.mark.parametrize("lost", [0.05, 0.3, 0.7])
def test_replicas_lost_without_a_value_are_taken_for_one_tail(lost):
    values = np.sort(np.random.default_rng(0).normal(size=(1, 20_000)))
    tail = np.arange(20_000) < lost * 20_000
    ds = replicas(np.where(tail, np.nan, values), done=np.ones(20_000, bool), equilibrated=~tail)
    mean = average(ds).squeeze()
    assert mean.rho_err.item() == pytest.approx(mean.rho.item() - values.mean(), rel=0.05)


def test_a_lone_survivor_has_no_error_but_a_lone_replica_has_its_thermal_one():
    survivor = average(replicas([0.3, np.nan], 0.01)).squeeze()
    assert survivor.rho == 0.3
    assert np.isnan(survivor.rho_err)
    assert average(replicas([0.3], 0.01)).rho_err.item() == pytest.approx(0.01)
    assert average(replicas([0.3], 0.01).isel(replica=0)).rho_err.item() == pytest.approx(0.01)


@pytest.mark.filterwarnings("error")
def test_lazy_equals_eager_on_a_partial_run():
    ds = replicas([[np.nan] * 3, [0.1, 0.2, np.nan], [0.4, 0.5, 0.6]], 0.01)
    lazy = average(ds.chunk(1))
    assert lazy.rho.chunks and lazy.rho_err.chunks
    xr.testing.assert_identical(lazy.compute(), average(ds))


def test_cells_are_averaged_only_when_named():
    ds = replicas([0.3, 0.4]).assign(cell_rho=(("mu", "replica", "cell"), np.ones((1, 2, 5))))
    assert "cell_rho" not in average(ds)
    assert average(ds, variables=["cell_rho"]).cell_rho.shape == (1, 5)


def test_bad_input():
    with pytest.raises(AnalysisError, match="average needs density"):
        average(replicas([0.3]), variables=["density"])
    with pytest.raises(AnalysisError, match="not a DataTree: use open_run"):
        average(xr.DataTree())


def test_many_replicas_do_not_hide_what_each_chain_misses_of_the_compressibility():
    """Each chain has 20 independent densities of variance 1, and so sees 19/20 of that."""
    rho = np.random.default_rng(0).normal(size=(1, 20_000, 20))
    ds = replicas(rho.mean(axis=-1), 20**-0.5).assign_coords(temperature=1.0)
    ds = ds.assign(compressibility=(ds.rho.dims, rho.var(axis=-1)), cell_count=1 + 0 * ds.rho)
    mean = average(ds).squeeze()
    assert mean.compressibility_err.item() == pytest.approx(1 - mean.compressibility.item(), 0.15)
