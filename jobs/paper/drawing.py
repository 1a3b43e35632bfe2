"""Drawing one of the paper's figures from its store."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from poresweep.analysis import figures, open_store
from poresweep.analysis.io.outputs import replacing
from poresweep.jobs.paper import degrees, sba15, strengths
from poresweep.jobs.paper.panels import Runs

DRAWINGS: dict[str, Callable[[Runs], Figure]] = {
    drawing.__name__: drawing
    for drawing in (
        *(degrees.fig02, degrees.fig03, degrees.fig04, degrees.fig05, degrees.fig06),
        *(degrees.fig07, degrees.fig08, degrees.fig09, degrees.fig16),
        *(strengths.fig10, strengths.fig11, strengths.fig12),
        *(sba15.fig14, sba15.fig15, sba15.channels, sba15.equilibrium),
    )
}


def loaded(store: Path) -> Runs:
    """Return every run of a store, in memory."""
    return {name: run.to_dataset().compute() for name, run in open_store(store).children.items()}


def draw(name: str, store: Path) -> Path:
    """Write a PNG and a PDF beside the store, and return the first."""
    with figures.style():
        figure = DRAWINGS[name](loaded(store))
        for kind in ("pdf", "png"):
            with replacing(store.with_suffix(f".{kind}")) as draft:
                figure.savefig(draft, format=kind, dpi=150)
    return store.with_suffix(".png")
