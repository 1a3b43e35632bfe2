"""Which figures suit a run, and which of its values they show."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from poresweep.analysis import figures
from poresweep.analysis.axes import as_dimension, mu_dim
from poresweep.analysis.diagrams.scaling import finite_size
from poresweep.analysis.report.notes import is_integrable
from poresweep.analysis.statistics.means import finished
from poresweep.errors import AnalysisError

MOST_CURVES = 5
MOST_PANELS = 3  # of one figure, for different values of the user's axes
Draw = Callable[[Axes], object]


class Picture(NamedTuple):
    caption: str
    draw: Draw

    def rendered(self) -> str | None:
        """A PNG as a data URL, or None if there is nothing on it."""
        with figures.style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
            figure = Figure(figsize=(4.4, 3.3))
            self.draw(ax := figure.subplots())
            if not _has_data(ax):
                return None
            figure.savefig(file := io.BytesIO(), format="png", dpi=180, metadata={"Software": None})
        return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _has_data(ax: Axes) -> bool:
    return bool(np.isfinite(ax.dataLim.extents).all())


def pictures(
    ds: xr.Dataset, theory: xr.Dataset | None, phases: xr.Dataset | None
) -> Iterator[Picture]:
    """`theory` and `phases` are runs on the same medium, if the store has them."""
    if not finished(ds).any():
        return
    axes = [str(dim) for dim in ds["done"].dims if dim not in ("start", "replica")]
    own = [dim for dim in axes if dim not in ("temperature", mu_dim(ds))]
    if "critical_T" in ds:
        own.sort(key=lambda axis: f"end_{axis}" not in ds)
        for note, part in _panels(ds, own[2:], curves=own[1:2]) if own else ():
            yield Picture(
                f"Critical and triple temperatures{note}", partial(figures.critical_lines, part)
            )
        return

    if "rho" in ds and axes:
        x = mu_dim(ds) or axes[0]
        rest = [dim for dim in axes if dim != x]
        for note, part in _panels(ds, rest[1:], curves=rest[:1]):
            yield from _along_an_axis(part, theory and _alongside(theory, part), note)
    if ds.sizes.get("temperature", 0) > 2 and ("transition_mu" in ds or is_integrable(ds)):
        for note, part in _panels(ds, own):
            stored = phases and _alongside(phases, part, skip="temperature")
            for name, draw in [
                ("Phase diagram", figures.phase_diagram),
                ("Binodal", figures.binodal),
            ]:
                yield Picture(name + note, partial(draw, part, phases=stored))
    if size := _size_axis(ds):
        for note, part in _panels(ds, [dim for dim in [*own, "start"] if dim != size]):
            yield Picture(f"Finite-size analysis{note}", partial(figures.finite_size, part))
    yield from _of_options(ds, axes)


def _size_axis(ds: xr.Dataset) -> str | None:
    try:
        return str(finite_size(ds)["crossing_T"].dims[-1])
    except AnalysisError:
        return None


def _along_an_axis(ds: xr.Dataset, theory: xr.Dataset | None, note: str) -> Iterator[Picture]:
    kinds: dict[str, Callable[..., Axes]] = {"Density": figures.isotherm}
    if "loading" in ds:
        kinds["Loading"] = partial(figures.isotherm, variable="loading")
    if "free_energy" in ds or is_integrable(ds):
        kinds["Free energy"] = figures.free_energy
    if mu_dim(ds) and ("stable_branch" in ds or "rho_energy_cov" in ds):
        kinds["Isosteric heat"] = figures.isosteric_heat
    for name, draw in kinds.items():
        has_it = name != "Loading" or (theory is not None and "loading" in theory)
        beside = theory if has_it and mu_dim(ds) else None
        caption = name + ", with theory as lines" * (beside is not None) + note
        yield Picture(caption, partial(_with_theory, draw, ds, beside))
    if theory is not None and "rho_err" in ds:
        yield Picture(
            f"Agreement with theory{note}", partial(figures.agreement, ds, reference=theory)
        )


def _with_theory(
    draw: Callable[..., Axes], ds: xr.Dataset, theory: xr.Dataset | None, ax: Axes
) -> None:
    """Both scales are those of the run's own range of μ, however far theory goes."""
    low, high = draw(ds, ax).get_xlim()
    if theory is not None and _has_data(ax):
        own = ax.dataLim.get_points().copy()
        points = np.vstack([line.get_xydata() for line in draw(theory, ax).lines])
        ax.ignore_existing_data_limits = True
        ax.update_datalim([*own, *points[(low <= points[:, 0]) & (points[:, 0] <= high)]])
        ax.autoscale_view()
        ax.set_xlim(low, high)


def _of_options(ds: xr.Dataset, axes: list[str]) -> Iterator[Picture]:
    """The results that a run has only if it asks for them."""
    others = [dim for dim in axes if dim != mu_dim(ds)]
    if "pdf" in ds:
        curves = [mu_dim(ds) or ""] if mu_dim(ds) else others[:1]
        for note, part in _panels(ds, [d for d in [*others, "start"] if d not in curves], curves):
            yield Picture(f"Densities of the cells{note}", partial(figures.distribution, part))
    if "trace_rho" in ds:
        for note, part in _panels(ds, others[1:], others[:1]):
            yield Picture(f"Density in time{note}", partial(figures.trace, part))
    if "avalanche_count" in ds and (ds["temperature"] == 0).any():
        cold = ds.sel(temperature=0) if "temperature" in ds.dims else ds
        for note, part in _panels(cold, [dim for dim in others if dim in cold.dims]):
            yield Picture(f"Avalanches at T = 0{note}", partial(figures.avalanches, part))
    if "cell_position" in ds:
        for note, part in _panels(ds, [*others, "replica"], most=1):
            yield Picture(f"Where the fluid sits{note}", partial(figures.fluid_map, part))


def _panels(
    ds: xr.Dataset, fixed: list[str], curves: list[str] | None = None, most: int = MOST_PANELS
) -> Iterator[tuple[str, xr.Dataset]]:
    """A few points of the dimensions `fixed`, each with a few values of `curves`, all with results.

    The text says what was chosen.
    """
    fixed, done = [dim for dim in fixed if dim in ds.dims], finished(ds)
    places = np.argwhere(done.any(set(done.dims) - set(fixed)).transpose(*fixed).values)
    for place in places[_spread(len(places), most)]:
        part = ds.isel(dict(zip(fixed, place, strict=True)))
        notes = [f"{dim} = {_plain(part[dim].item())}" for dim in fixed]
        note = f", at {', '.join(notes)}" * bool(notes)
        if len(places) > most:
            note += f" (one of {len(places):,} with results)"
        for dim in curves or ():
            found = np.flatnonzero(finished(part).any(set(part["done"].dims) - {dim}))
            if len(found) > MOST_CURVES:
                note += f"; {MOST_CURVES} of {len(found):,} values of {dim}"
            part = part.isel({dim: found[_spread(len(found), MOST_CURVES)]})
        yield note, part


def _plain(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _spread(count: int, most: int) -> list[int]:
    return [round(k) for k in np.linspace(0, count - 1, min(count, most))]


def _alongside(theory: xr.Dataset, ds: xr.Dataset, skip: str = "") -> xr.Dataset | None:
    """`theory` at the values of `ds`, but for μ and `skip`. None if it has none of them."""
    if "mu" in theory.coords:
        # A constant pressure is another μ at each T, so the two must be given in the same way.
        by_pressure = {"pressure" in run.attrs["axes"] for run in (theory, ds)}
        if len(by_pressure) > 1 or mu_dim(ds) not in (None, mu_dim(theory)):
            return None
    for name in theory.attrs["axes"]:
        if name in (skip, "mu", "pressure", "replica"):
            continue
        if name not in ds.coords or not (common := np.intersect1d(ds[name], theory[name])).size:
            return None
        theory = as_dimension(theory, name).sel({name: common if name in ds.dims else common[0]})
    return theory
