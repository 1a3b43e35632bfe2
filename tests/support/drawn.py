"""Small real runs, and what a figure has drawn of them."""

import numpy as np
from matplotlib.figure import Figure

from poresweep import analysis, sweep

REGULAR = {"kind": "random-graph", "cells": 200, "degrees": 4}
BINARY = {"kind": "random-graph", "degrees": {"4": "f", "10": "1 - f"}}
BRIEF = {"method": "metropolis", "equilibrate": 100, "measure": 400}
NITROGEN = {"name": "nitrogen", "energy_scale": 100, "degree": 4}


def computed(folder, axes, medium, runs, **tables):
    """The store, and its runs in memory."""
    store = folder / "store.zarr"
    sweep.run({"seed": 1, "axes": axes, "medium": medium, "runs": runs, **tables}, store)
    return store, {name: analysis.open_run(store, name).compute() for name in runs}


def new_axes():
    return Figure().subplots()


def lines(ax, **wanted):
    """The points of each line that has any, and these properties."""
    chosen = [
        line.get_xydata()
        for line in ax.lines
        if all(getattr(line, f"get_{name}")() == value for name, value in wanted.items())
    ]
    points = [xy[np.isfinite(xy).all(axis=1)] for xy in chosen]
    return [xy for xy in points if len(xy)]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rendered(ax):
    """The axes, once they are laid out: only then does matplotlib parse their text."""
    ax.figure.draw_without_rendering()
    return ax
