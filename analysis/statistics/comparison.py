"""Differences between methods, media and branches, in units of their errors."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from poresweep.analysis.axes import ENERGY_UNIT, chain_dims, described, matched, require
from poresweep.analysis.kinds import unsettled, usable
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.media import same_medium
from poresweep.analysis.statistics.averages import counts
from poresweep.analysis.statistics.means import finished, mean_and_error, with_error
from poresweep.analysis.statistics.replicas import check_replicas
from poresweep.analysis.thermodynamics.integration import integrated
from poresweep.analysis.thermodynamics.routes import ROUNDING
from poresweep.errors import AnalysisError

QUANTITIES = {
    "rho": ("density", "1"),
    "free_energy": ("grand potential per cell", ENERGY_UNIT),
    "energy": ("energy per cell", ENERGY_UNIT),
}
# Theory is trusted no further than this, so a chain in which nothing moved doesn't refute it.
THEORY_ERROR = 1e-6


def compare(a: xr.Dataset, b: xr.Dataset) -> xr.Dataset:
    """Run `a` less run `b`, at their common points, for `rho`, `free_energy` and `energy`.

    If `b` is `cavity`, each of a's replicas is held against the branch nearest in density. Runs on
    the same samples are subtracted replica by replica, so the scatter of samples cancels.
    """
    for run in (a, b):
        require(run, "done", "rho", by="compare")
        check_replicas(run)
    if _is_theory(a) and not _is_theory(b):
        raise AnalysisError("compare takes the cavity run second: compare(simulation, theory)")
    by_branch = _is_theory(b) and not _is_theory(a)
    ours, theirs = _measured(a), _measured(b, "branch_" if by_branch else "")
    names = [name for name in QUANTITIES if name in ours and name in theirs]
    same_samples = a.attrs.get("seed") == b.attrs.get("seed") and same_medium(a, b)
    if "replica" in theirs.dims and not (same_samples and "replica" in ours.dims):
        theirs = _pooled(theirs, names)
    flags = [name for name in ("done", "equilibrated", "converged", "rho_err") if name in a]
    ours, theirs = matched(ours.assign(a[flags]), theirs)

    result = counts(ours, usable(ours))
    if by_branch:
        distance = abs(theirs["rho"] - ours["rho"])
        branch = distance.fillna(np.inf).argmin("branch").where(distance.notnull().any("branch"))
        chosen = xr.DataArray(np.arange(theirs.sizes["branch"]), dims="branch") == branch
        theirs = theirs.where(chosen).sum("branch", min_count=1)
        branch = branch.where(usable(ours))
        mean = mean_and_error(branch)[0]
        agreed = mean.where(mean_and_error(abs(branch - mean))[0] == 0)
        result["branch"] = described(agreed, "theory's branch, where all replicas are on one")

    for name in names:
        long_name, units = QUANTITIES[name]
        x, thermal, systematic = _parts(ours, name)
        y, their_thermal, their_systematic = _parts(theirs, name)
        left_out = _left_out(ours, name) | _left_out(theirs, name)
        difference, error = _mean(
            x - y, _hypot(thermal, their_thermal), _hypot(systematic, their_systematic), left_out
        )
        like = described(x, f"{long_name}, less the reference", units)
        # Where there is a reference, the two means are over the same replicas.
        paired = ((x - y).notnull() & ~left_out) | difference.isnull()
        own = _mean(x, thermal, systematic, _left_out(ours, name) | (x.notnull() & ~paired))
        result.update(with_error(name, *own, like=described(x, long_name, units)))
        reference = mean_and_error(y.where(paired & ~_left_out(theirs, name)))[0]
        result[f"{name}_reference"] = described(reference, f"{long_name} of the reference", units)
        result.update(with_error(f"{name}_difference", difference, error, like=like))
        result[f"{name}_z"] = _in_errors(difference, error)
    order = [dim for dim in a["rho"].dims if dim in result.dims]
    return result.transpose(*order, ...).assign_attrs(a.attrs)


def agreement(compared: xr.Dataset, *, by: Iterable[str] = ()) -> xr.Dataset:
    """A summary of `compare` for each `quantity`, over all dimensions but those in `by`."""
    require(compared, "rho_z", by="agreement")
    kept = [by] if isinstance(by, str) else list(by)
    require(compared, *kept, by="agreement")
    names = [name for name in QUANTITIES if f"{name}_z" in compared]
    z, difference = (
        abs(
            compared[[f"{name}_{suffix}" for name in names]].to_dataarray("quantity")
        ).assign_coords(quantity=names)
        for suffix in ("z", "difference")
    )
    over = [dim for dim in z.dims if dim not in ("quantity", *kept)]
    # A ramp's leg has no result at a μ that it doesn't pass, and nothing is left out there.
    wanted = compared["rho"].notnull() | (compared["missing"] + compared["unequilibrated"] > 0)
    points, judged = difference.notnull().sum(over), z.notnull().sum(over)
    judged = judged.where(judged > 0)
    return xr.Dataset(
        {
            "points": described(points, "points compared"),
            "left_out": described((wanted & difference.isnull()).sum(over), "points left out"),
            "rms_z": described(((z**2).sum(over) / judged) ** 0.5, "rms of difference / error"),
            "max_z": described(
                z.fillna(0).max(over).where(judged > 0), "largest |difference| / error"
            ),
            "within_2": described((z <= 2).sum(over) / judged, "share within two errors"),
            "max_difference": described(
                difference.fillna(0).max(over).where(points > 0), "largest |difference|"
            ),
        }
    )


def stability(ds: xr.Dataset) -> xr.Dataset:
    """The free energy of each `branch`, `start` or `leg` above the lowest at the same point."""
    require(ds, "done", "rho", by="stability")
    like = described(ds["rho"], "grand potential per cell above the lowest", ENERGY_UNIT)
    if _is_theory(ds):
        excess = (ds["branch_free_energy"] - ds["free_energy"]).where(usable(ds))
        excess = described(excess, **like.attrs)
        return counts(ds, usable(ds)).assign(excess_free_energy=excess).assign_attrs(ds.attrs)
    measured = _measured(ds)
    require(measured, "free_energy", by="stability")
    if not (chains := chain_dims(ds)):
        raise AnalysisError("stability needs a run with several values of start or several legs")
    f, thermal, systematic = _parts(measured, "free_energy")
    mean = mean_and_error(f)[0].fillna(np.inf)
    lowest = mean == mean.min(chains)
    f0, thermal0, systematic0 = (
        part.where(lowest).sum(chains, min_count=1) / lowest.sum(chains)
        for part in (f, thermal, systematic)
    )
    left_out = finished(ds) & (f - f0).isnull()
    excess, error = _mean(
        f - f0, _hypot(thermal, thermal0), _hypot(systematic, systematic0), left_out
    )
    result = counts(ds, f.notnull()).assign(
        with_error("excess_free_energy", excess, error, like=like)
    )
    return result.assign(excess_free_energy_z=_in_errors(excess, error)).assign_attrs(ds.attrs)


def _is_theory(ds: xr.Dataset) -> bool:
    return "branch_rho" in ds


def _measured(ds: xr.Dataset, prefix: str = "") -> xr.Dataset:
    """Each quantity by replica, with `_thermal` (NaN if unknown) and `_systematic` errors.

    `_left_out` marks the replicas that are done, but can't enter a mean.
    """
    ds, found = without_first_instant(ds), {}
    for name in QUANTITIES:
        if prefix + name in ds:
            values = ds[prefix + name].where(usable(ds) if _is_theory(ds) else finished(ds))
            zero = xr.zeros_like(values)
            if _is_theory(ds):
                error = ds.get(f"{prefix}{name}_error", zero).fillna(0)
                found[name] = values, zero, (error**2 + THEORY_ERROR**2) ** 0.5, zero
            else:
                unknown = zero * np.nan if "rho_integral" in ds else zero
                found[name] = values, ds.get(f"{name}_err", unknown), zero, unsettled(ds)
    if "anchor" in ds:
        each = integrated(ds, by="compare").reindex_like(ds["rho"])
        f = each["free_energy"]
        found["free_energy"] = f, each["thermal"], each["systematic"], finished(ds) & f.isnull()
    suffixes = ("", "_thermal", "_systematic", "_left_out")
    return xr.Dataset(
        {
            name + suffix: part
            for name, parts in found.items()
            for suffix, part in zip(suffixes, parts, strict=True)
        }
    )


def _left_out(measured: xr.Dataset, name: str) -> xr.DataArray:
    return measured[f"{name}_left_out"] == 1


def _parts(measured: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    return measured[name], measured[f"{name}_thermal"], measured[f"{name}_systematic"]


def _pooled(measured: xr.Dataset, names: list[str]) -> xr.Dataset:
    """The mean over replicas. Its whole error is common to all replicas of the other run."""
    pooled = xr.Dataset()
    for name in names:
        mean, error = _mean(*_parts(measured, name), _left_out(measured, name))
        pooled[name], pooled[f"{name}_systematic"] = mean, error
        pooled[f"{name}_thermal"] = pooled[f"{name}_left_out"] = xr.zeros_like(mean)
    return pooled


def _mean(
    values: xr.DataArray, thermal: xr.DataArray, systematic: xr.DataArray, left_out: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    mean, error, count = mean_and_error(values, thermal, left_out=left_out)
    if "replica" in values.dims:
        # One sample without noise, as from `bethe`, says nothing about the scatter of samples.
        error = error.where((count > 1) | (error > 0))
        # Nor do equal replicas say anything about a noise that was not measured, as in a ramp.
        error = error.where(thermal.notnull().any("replica") | (error > ROUNDING))
    return mean, _hypot(error, mean_and_error(systematic.where(values.notnull() & ~left_out))[0])


def _hypot(a: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
    return (a**2 + b**2) ** 0.5


def _in_errors(difference: xr.DataArray, error: xr.DataArray) -> xr.DataArray:
    z = difference / error.clip(min=np.finfo(float).eps)
    return described(z, "difference in units of its error")
