"""What all figures share: type, colours, markers, axis labels and the legend."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

# Black and four of Paul Tol's colours for the colour-blind. All differ in lightness too.
COLOURS = ("#004488", "#BB5566", "#DDAA33", "#000000", "#6699CC")
MARKERS = ("o", "s", "^", "D", "v")
PATTERNS = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2, 1, 1.2)))
GREY = "#555555"

STABLE: dict[str, Any] = {"linestyle": "-", "linewidth": 1.4}
METASTABLE: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 1.0}
TIE_LINE: dict[str, Any] = {"linestyle": (0, (1, 1.5)), "linewidth": 0.9}
ASIDE: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0.6}  # of a result that is in no mean

_RC: dict[Any, Any] = {
    **{"font.size": 9, "axes.titlesize": 9, "legend.fontsize": 8, "figure.titlesize": 10},
    **{"axes.linewidth": 0.7, "axes.titlelocation": "left", "axes.formatter.useoffset": False},
    **{"xtick.direction": "in", "ytick.direction": "in", "xtick.top": True, "ytick.right": True},
    **{"xtick.labelsize": 8, "ytick.labelsize": 8},
    **{"legend.frameon": False, "legend.handlelength": 2.4, "legend.labelspacing": 0.3},
    **{"figure.figsize": (4.2, 3.2), "figure.constrained_layout.use": True, "savefig.dpi": 300},
    **{"pdf.fonttype": 42, "ps.fonttype": 42},  # journals refuse Type 3 fonts
}
_SYMBOLS = {"temperature": "$T$", "mu": r"$\mu$", "pressure": "$p/p_0$", "beta": r"$\beta$"}
_LABELS = {
    "temperature": "temperature $T$",
    "mu": r"chemical potential $\mu$",
    "pressure": "relative pressure $p/p_0$",
    "rho": r"density $\rho$",
    "loading": "filled share of the pore volume",
    "free_energy": "free energy per cell $F/N$",
    "energy": "energy per cell",
    "isosteric_heat": r"isosteric heat $q_\mathrm{st}$",
    "binder": "Binder cumulant",
}
_SERIES, _NOTE = "series:", "note"


def style() -> AbstractContextManager[None]:
    """Type sizes and ticks for a journal's column. Make and save the figure inside it."""
    return mpl.rc_context(_RC)


def literal(text: object) -> str:
    """Text that matplotlib won't read as a formula."""
    return str(text).replace("$", r"\$")


def symbol(name: object) -> str:
    return _SYMBOLS.get(str(name)) or literal(name)


def axis_label(name: str) -> str:
    return _LABELS.get(name) or literal(name)


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    """`ax`, or pyplot's current axes, with its labels."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    ax.set(xlabel=x, ylabel=y)
    return ax


class SeriesStyle(NamedTuple):
    """How one series is drawn. `entry` stands for it in the legend."""

    colour: Any
    marker: str
    pattern: Any
    entry: Line2D
    among: int  # the number of series drawn with it

    def line(self, **style: Any) -> dict[str, Any]:
        """Options for a line of this series. The first one goes into the legend."""
        if self.entry.get_linestyle() == "None":
            self.entry.set(**style)
        return {"color": self.colour, **style}

    def points(self, fill: str = "full") -> dict[str, Any]:
        style = dots(self.colour, self.marker, fill)
        if fill == "full" or self.entry.get_marker() == "None":
            self.entry.set(**style)
        return style


def dots(colour: Any, marker: str, fill: str) -> dict[str, Any]:
    """Open markers are the larger, so that a filled one at the same place shows inside."""
    size = {"full": 3.0, "none": 5.2}.get(fill, 4.4) * (0.88 if marker in "sD" else 1)
    style = {"marker": marker, "markersize": size, "markeredgewidth": 0.7, "fillstyle": fill}
    return {"color": colour, **style}


def series_style(ax: Axes, name: str, place: int = 0, among: int = 1) -> SeriesStyle:
    """The look of a named series. It is the same in every call on one `ax`, so that a simulation
    takes the colour of its theory. Too many for the palette get shades in order, and a few names.
    """
    entries = [line for line in ax.lines if (line.get_gid() or "").startswith(_SERIES)]
    gids = [line.get_gid() for line in entries]
    number = gids.index(_SERIES + name) if _SERIES + name in gids else len(gids)
    if number == len(gids):
        colour: Any = COLOURS[number % len(COLOURS)]
        shown = name
        if among > len(COLOURS):
            colour = mpl.colormaps["viridis"](0.9 * place / (among - 1))
            if place not in {round(k * (among - 1) / 5) for k in range(6)}:
                shown = ""
        entry = ax.plot([], [], linestyle="None", color=colour, gid=_SERIES + name, label=shown)
        entries += entry
    kind = (number + number // len(COLOURS) * (among <= len(COLOURS))) % len(MARKERS)
    return SeriesStyle(
        entries[number].get_color(), MARKERS[kind], PATTERNS[kind], entries[number], among
    )


def key(ax: Axes, meaning: str, **style: Any) -> None:
    """Say once in the legend what a kind of line or marker means."""
    if all(line.get_label() != meaning for line in ax.lines):
        style = {"linestyle": "None", **style, "color": GREY, "label": meaning}
        ax.plot([], [], **style)


def note(ax: Axes, meaning: str, **style: Any) -> None:
    """A key to a mark that qualifies the results. It goes after the keys to the results."""
    key(ax, meaning, gid=_NOTE, **style)


def legend(ax: Axes, **options: Any) -> Axes:
    """The series first, and then the keys. A series of which nothing is drawn is not named."""
    drawn = {
        to_hex(line.get_color())
        for line in ax.lines
        if np.isfinite(np.asarray(line.get_xydata())).all(axis=1).any()
    }
    named, keys = [], []
    for handle, text in zip(*ax.get_legend_handles_labels(), strict=True):
        if not (isinstance(handle, Line2D) and (handle.get_gid() or "").startswith(_SERIES)):
            keys.append((handle, text))
        elif to_hex(colour := handle.get_color()) in drawn:
            # All its points may be set aside, and then it has no symbol of its own.
            is_blank = handle.get_linestyle() == handle.get_marker() == "None"
            aside = Line2D([], [], color=colour, linestyle="None", marker="x", **ASIDE)
            named.append((aside if is_blank else handle, text))
    keys.sort(key=lambda entry: entry[0].get_gid() == _NOTE)
    if named or keys:
        ax.legend(*zip(*named, *keys, strict=True), **options)
    return ax
