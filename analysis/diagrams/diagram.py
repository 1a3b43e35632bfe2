"""The phase diagram in (μ, T) and (ρ, T), from theory or from simulation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from poresweep.analysis.axes import (
    ENERGY_UNIT,
    Output,
    as_dimension,
    described,
    for_each,
    matched,
    padded,
    require,
    rising,
)
from poresweep.analysis.diagrams import special_points
from poresweep.analysis.diagrams.linking import along_lines, link_intervals, link_points
from poresweep.analysis.statistics.means import finished, only
from poresweep.analysis.thermodynamics.coexistence import transitions
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats

MOST = 8  # critical, triple or end points
_LINES = {
    "transition_mu": ("coexistence_mu", "chemical potential of coexistence", ENERGY_UNIT),
    "transition_rho_low": ("binodal_low", "density of the thinner coexisting phase", "1"),
    "transition_rho_high": ("binodal_high", "density of the denser coexisting phase", "1"),
}
_SPINODALS = {
    "spinodal_mu": ("chemical potential at which a phase ends", ENERGY_UNIT),
    "spinodal_rho": ("density at which a phase ends", "1"),
}
_POINTS = {
    "critical_T": Output(["critical"], "critical temperature", ENERGY_UNIT),
    "critical_mu": Output(["critical"], "critical chemical potential", ENERGY_UNIT),
    "critical_rho": Output(["critical"], "critical density"),
    "triple_T": Output(["triple"], "temperature of the triple point", ENERGY_UNIT),
    "triple_mu": Output(["triple"], "chemical potential of the triple point", ENERGY_UNIT),
    "triple_rho": Output(["triple", "phase"], "densities at the triple point"),
}
_BOTH = ("", "_err")


def phase_diagram(
    ds: xr.Dataset, phases: xr.Dataset | None = None, *, along: str | None = None
) -> xr.Dataset:
    """Coexistence lines, binodals and spinodals of a `cavity`, `metropolis` or `ramp` run.

    Critical, triple and end points come from `phases`, a run of that method. Without one they are
    extrapolated from the lines, with errors; end points then need the axis to look `along`.
    """
    require(ds, "done", "temperature", by="phase_diagram")
    if along is not None and (along not in ds.dims or along in ("temperature", "mu", "pressure")):
        raise AnalysisError(
            f"along={along!r} must name one of the study's own axes with many values"
        )
    ds = rising(ds, "temperature", along)
    found = as_dimension(transitions(ds), "temperature")
    simulated = "transition_mu_err" in found

    length = 2 * found.sizes["transition"]
    names = [str(name) for name in found.data_vars if "transition" in found[name].dims]
    lines = for_each(
        lambda **arrays: _link_transitions(length, arrays),
        {name: found[name] for name in names},
        {name: Output(["temperature", "line"], **found[name].attrs) for name in names},
        along=["temperature", "transition"],
        sizes={"line": length},
    )
    result = xr.Dataset(attrs=ds.attrs)
    for name, (new, long_name, units) in _LINES.items():
        result[new] = described(lines[name], long_name, units)
        if simulated:
            result[f"{new}_err"] = described(lines[f"{name}_err"], f"error of {long_name}", units)

    if simulated:
        result.update(_limits(lines))
        result["replicas"] = lines["replicas"].fillna(0).astype(int)
        result["doubtful"] = described(lines["doubtful"] == 1, **found["doubtful"].attrs)
        result.update(found[["missing", "unequilibrated"]])
    else:
        ds = as_dimension(ds, "temperature")
        result.update(_spinodals(ds))
        absent = ~finished(ds)
        over = [dim for dim in absent.dims if dim not in result.dims]
        result["missing"] = described(absent.sum(over), "points not done")

    if phases is not None:
        return result.assign(_stored_points(result, phases))
    result.update(_estimated_points(result))
    return result.assign(_end_points(result, along)) if along else result


def _link_transitions(length: int, arrays: dict[str, Floats]) -> dict[str, Floats]:
    lines = link_intervals(arrays["transition_rho_low"], arrays["transition_rho_high"])
    return {name: along_lines(values, lines, length) for name, values in arrays.items()}


def _spinodals(ds: xr.Dataset) -> xr.Dataset:
    length = 2 * ds.sizes["spinodal"]

    def link(**arrays: Floats) -> dict[str, Floats]:
        # From one T to the next, μ moves several times as far as ρ.
        lines = link_points(arrays["spinodal_rho"], arrays["spinodal_mu"] / 4)
        return {name: along_lines(values, lines, length) for name, values in arrays.items()}

    return for_each(
        link,
        {name: only(ds[name], finished(ds)) for name in _SPINODALS},
        {n: Output(["temperature", "spinodal_line"], *_SPINODALS[n]) for n in _SPINODALS},
        along=["temperature", "spinodal"],
        sizes={"spinodal_line": length},
    )


def _limits(lines: xr.Dataset) -> xr.Dataset:
    """A simulation's limits of metastability: those of all thinner phases, and then the denser."""
    result = xr.Dataset()
    lines = lines.drop_vars("line").rename(line="spinodal_line")
    for name, (long_name, units) in _SPINODALS.items():
        for suffix, prefix in zip(_BOTH, ("", "error of "), strict=True):
            stem = name.replace("spinodal", "limit")
            sides = [lines[f"{stem}_{side}{suffix}"] for side in ("low", "high")]
            both = xr.concat(sides, "spinodal_line", coords="minimal", compat="override")
            result[name + suffix] = described(both, prefix + long_name, units)
    return result.assign_coords(spinodal_line=np.arange(result.sizes["spinodal_line"]))


def _stored_points(diagram: xr.Dataset, phases: xr.Dataset) -> xr.Dataset:
    require(phases, "done", "critical_T", by="the second argument of phase_diagram")
    points = xr.Dataset(
        {
            name: only(values, finished(phases))
            for name, values in phases.data_vars.items()
            if str(name).startswith(("critical_", "triple_", "end_"))
            and "temperature" not in values.dims
        }
    ).drop_vars("temperature", errors="ignore")
    return matched(diagram, points)[1]


def _with_errors(outputs: dict[str, Output]) -> dict[str, Output]:
    errors = {
        f"{n}_err": Output(o.dims, f"error of {o.long_name}", o.units) for n, o in outputs.items()
    }
    return outputs | errors


def _paired(arrays: dict[str, Floats], *names: str) -> list[Floats]:
    """Each named array with its error, which for theory is 0, along a last dimension."""
    return [np.stack([arrays[n], arrays.get(f"{n}_err", 0 * arrays[n])], axis=-1) for n in names]


def _unpaired(points: Sequence[Floats], **columns: int | slice) -> dict[str, Floats]:
    width = max(c.stop if isinstance(c, slice) else c + 1 for c in columns.values())
    table = padded(np.reshape(points, (-1, width, 2)), MOST, "special points")
    return {
        name + suffix: table[:, column, part]
        for name, column in columns.items()
        for part, suffix in enumerate(_BOTH)
    }


def _estimated_points(diagram: xr.Dataset) -> xr.Dataset:
    names = [new for new, _, _ in _LINES.values()]

    def estimate(T: Floats, **arrays: Floats) -> dict[str, Floats]:
        lines = _paired(arrays, *names)
        critical = special_points.critical_points(T, *lines)
        triple = special_points.triple_points(T, *lines)
        return _unpaired(critical, critical_T=0, critical_mu=1, critical_rho=2) | _unpaired(
            triple, triple_T=0, triple_mu=1, triple_rho=slice(2, 5)
        )

    given = {
        n + suffix: diagram[n + suffix] for n in names for suffix in _BOTH if n + suffix in diagram
    }
    return for_each(
        estimate,
        {"T": diagram["temperature"], **given},
        _with_errors(_POINTS),
        along=["temperature", "line"],
        sizes={"critical": MOST, "triple": MOST, "phase": 3},
    )


def _end_points(diagram: xr.Dataset, along: str) -> xr.Dataset:
    names = ("critical_T", "triple_T", "triple_mu")
    outputs = {
        f"end_{along}": Output(["critical"], f"{along} of the critical end point"),
        "end_T": Output(["critical"], "temperature of the critical end point", ENERGY_UNIT),
        "end_mu": Output(["critical"], "chemical potential of the critical end point", ENERGY_UNIT),
    }

    def estimate(axis: Floats, **arrays: Floats) -> dict[str, Floats]:
        found = special_points.end_points(axis, *_paired(arrays, *names))
        return _unpaired(found, **{name: column for column, name in enumerate(outputs)})

    given = {name + suffix: diagram[name + suffix] for name in names for suffix in _BOTH}
    return for_each(
        estimate,
        {"axis": diagram[along], **given},
        _with_errors(outputs),
        along=[along, "critical", "triple"],
    )
