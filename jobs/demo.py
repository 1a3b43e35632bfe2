"""The end of `make demo`: draw the store of studies/demo.toml, and say how well it agrees."""

from pathlib import Path

import click
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from poresweep import analysis
from poresweep.analysis import figures
from poresweep.analysis.figures.appearance import GREY, labelled_axes, legend, series_style
from poresweep.analysis.figures.labels import axis_label
from poresweep.analysis.figures.means import draw_chain
from poresweep.analysis.figures.series import each
from poresweep.analysis.report.tables import shown
from poresweep.errors import PoresweepError
from poresweep.jobs import text
from poresweep.jobs.analysing import analysing


def draw(mc: xr.Dataset, theory: xr.Dataset, compared: xr.Dataset, path: Path) -> None:
    """Save three panels for each T: the density, the free energy, and the density's error."""
    with figures.style():
        figure = Figure(figsize=(11, 6.2))
        figure.suptitle(
            "Degrees 4 and 10, $f$ = 0.77. Lines: theory. Symbols: Metropolis on "
            f"{mc.sizes['replica']} samples of {mc['cell_count'].max():,.0f} cells"
        )
        temperatures = mc["temperature"].values[::-1]
        rows = figure.subplots(len(temperatures), 3, squeeze=False, sharex="row")
        for T, (left, middle, right) in zip(temperatures, rows, strict=True):
            for run in (theory, mc):
                figures.isotherm(run.sel(temperature=T), left).set_title(f"$T$ = {T:g}")
                figures.free_energy(run.sel(temperature=T), middle)
            legend(left, loc="upper left", fontsize=6.5)
            _differences(right, compared.sel(temperature=T))
            if theory["transition_mu"].sel(temperature=T).notnull().any():
                middle.set(xlim=(-4.2, -0.9), ylim=(-1.9, 0.25))
        figure.savefig(path, dpi=150)


def _differences(ax: Axes, compared: xr.Dataset) -> None:
    """Draw the density less theory's. In the other panels, the symbols hide the error bars."""
    labelled_axes(ax, axis_label("mu"), "density, less theory's")
    ax.set_title("the error bars, magnified")
    ax.axhline(0, color=GREY, linewidth=0.6)
    for chain in each(compared, ["start"]):
        draw_chain(ax, chain, "mu", "rho_difference", series_style(ax, ""), joined=False)


def verdict(mc: xr.Dataset, theory: xr.Dataset, compared: xr.Dataset) -> str:
    """Return a table of how well the simulation agrees with theory, and its transitions."""
    summary = analysis.agreement(compared, by="temperature")
    rows: list[list[object]] = [
        ["", "T", "points", "left out", "largest difference", "rms z", "|z| <= 2"]
    ]
    for quantity, name in [("rho", "density"), ("free_energy", "free energy")]:
        for row in each(summary.sel(quantity=quantity), ["temperature"]):
            counts = int(row["points"]), int(row["left_out"])
            judged = f"{row['max_difference']:.1e}", f"{row['rms_z']:.2f}", f"{row['within_2']:.0%}"
            rows.append([name, f"{row['temperature']:g}", *counts, *judged])
    lines = [
        "Metropolis against theory, where z is the difference over its error bar:",
        text.table(rows),
    ]
    exact = theory["transition_mu"].isel(transition=0)
    for found in each(analysis.transitions(mc).isel(transition=0), ["temperature"]):
        if found["transition_mu"].notnull():
            T = found["temperature"].item()
            mu, error = found["transition_mu"].item(), found["transition_mu_err"].item()
            lines.append(
                f"The transition at T = {T:g}, from the simulated free energies alone: mu = "
                f"{shown(mu, error)}. Theory has {shown(exact.sel(temperature=T).item())}."
            )
    return "\n".join(lines)


@click.command()
@click.argument("store", type=click.Path(path_type=Path))
@click.argument("picture", type=click.Path(path_type=Path))
def demo(store: Path, picture: Path) -> None:
    """Draw the demo's STORE into the file PICTURE."""
    try:
        with analysing():
            mc, theory = (analysis.open_run(store, run).compute() for run in ("mc", "theory"))
            compared = analysis.compare(mc, theory)
            draw(mc, theory, compared, picture)
            click.echo(f"{verdict(mc, theory, compared)}\nThe figure is {picture}.")
    except (PoresweepError, OSError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    demo()
