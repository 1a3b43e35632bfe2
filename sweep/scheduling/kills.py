"""Which slices were running when a job was killed.

A rank that outgrows its memory is killed without a word, and the launcher ends the others. So rank
0 notes each slice in a journal before it hands the slice out, at the cost of one write to an open
file. The journal only orders the work and explains: no point is given up because of it, and
nothing is lost with it.

Its first line lists the earlier deaths. Each later line is an event and a slice.
"""

import contextlib
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TextIO

import numpy as np

from poresweep import store_format
from poresweep.kernels.arrays import Bools
from poresweep.legible import counted
from poresweep.sweep.memory import rank_bytes, spoken_size
from poresweep.sweep.store import disk
from poresweep.sweep.store.arrays import Index
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging

_LIGHT = 1e8  # bytes; slices that need less are all alike
_NAMED = 4  # slices in a message


class SliceName(NamedTuple):
    """This names a slice in the journal."""

    run: str
    generation: int  # of the run's group, in which the index counts
    slice_index: Index


Death = dict[SliceName, float]  # the slices that were running and had saved nothing, with memory
# A slice has "advanced" once it has saved or stored something. It "ended" if it stopped in order.
Event = Literal["began", "advanced", "ended"]


def memory_class(memory: float) -> int:
    """Return a number that slices share if their memory is within about a factor of 2."""
    return int(math.log2(1 + memory / _LIGHT))


def blamed(death: Death) -> Death:
    """Return the heaviest slices of a death, since nothing tells which rank died first."""
    heaviest = max(map(memory_class, death.values()))
    return {name: memory for name, memory in death.items() if memory_class(memory) == heaviest}


def _path(store: Store) -> Path:
    return store.private / store_format.JOURNAL


def _decoded(run: str, generation: int, index: list[int], memory: float) -> tuple[SliceName, float]:
    """Read a slice's name and memory from an entry of the journal."""
    return SliceName(str(run), int(generation), tuple(map(int, index))), max(float(memory), 0)


def _replayed(store: Store) -> tuple[list[Death], Death]:
    """Return the earlier deaths, and the slices that were running when the journal ended."""
    deaths: list[Death] = []
    running: Death = {}
    with contextlib.suppress(OSError, TypeError, ValueError):  # a kill may cut its last line short
        first, *events = (disk.read(_path(store)) or b"").splitlines()
        deaths = [dict(_decoded(*entry) for entry in death) for death in json.loads(first)]
        for event, *entry in map(json.loads, events):
            name, memory = _decoded(*entry)
            if event == "began":
                running[name] = memory
            else:
                running.pop(name, None)
            if event == "advanced":
                _clear(name, deaths)
    return deaths, running


def _clear(name: SliceName, deaths: Iterable[Death]) -> None:
    for death in deaths:
        death.pop(name, None)


class _Undone:
    """The points that the current study still wants of a store."""

    def __init__(self, store: Store, deaths: Iterable[Death]) -> None:
        runs = {name.run for death in deaths for name in death}
        self.layouts: dict[str, Layout] = store.layouts() if runs else {}
        self._left = {
            run: layout.wanted_points() & ~store.flags(run, layout).done
            for run, layout in self.layouts.items()
            if run in runs
        }

    def points_of(self, name: SliceName) -> Bools:
        """Return which points of a slice are still wanted."""
        layout = self.layouts.get(name.run)
        # A run that its owner has removed begins again at the first generation.
        expected = (name.generation, len(name.slice_index))
        if layout is None or (layout.generation, len(layout.axes)) != expected:
            return np.zeros(0, bool)
        return self._left[name.run][layout.done.region(name.slice_index)]

    def among(self, deaths: Iterable[Death]) -> list[Death]:
        """Keep those slices of each death that still have work, and those deaths that have any."""
        kept = [
            {name: memory for name, memory in death.items() if self.points_of(name).any()}
            for death in deaths
        ]
        return [death for death in kept if death]


def past_deaths(store: Store) -> list[Death]:
    """Return the deaths whose slices have not advanced since. The caller holds the store."""
    earlier, last = _replayed(store)
    return _Undone(store, [*earlier, last]).among([*earlier, last])


class Journal:
    """Rank 0 writes the journal through this."""

    def __init__(self, file: TextIO | None, deaths: list[Death]) -> None:
        self.deaths = deaths
        self._file = file
        self._lines: list[str] = []

    def note(self, event: Event, name: SliceName, memory: float) -> None:
        """Enter an event. A slice that has advanced is cleared of all earlier deaths."""
        self._lines.append(json.dumps([event, *name, round(memory)]) + "\n")
        if event == "advanced":
            _clear(name, self.deaths)

    def flush(self) -> None:
        """Write the events. What a process has written outlives it, so nothing is synced."""
        lines, self._lines = self._lines, []
        if self._file and lines:
            with contextlib.suppress(OSError):  # the job's next result reports a full disk
                self._file.write("".join(lines))
                self._file.flush()


@contextlib.contextmanager
def journal(store: Store, staging: Staging) -> Iterator[Journal]:
    """Keep the journal during a job, and after it if a death is still unexplained."""
    deaths, path = past_deaths(store), _path(store)
    first = json.dumps([[[*name, memory] for name, memory in death.items()] for death in deaths])
    staging.write([(path, f"{first}\n".encode())], durable=False)
    file = None
    with contextlib.suppress(OSError):
        file = path.open("a", encoding="ascii")
    try:
        yield Journal(file, deaths)
    finally:
        with contextlib.suppress(OSError):
            if file:
                file.close()
    if not any(deaths):
        staging.remove(path)


@dataclass(frozen=True)
class Suspect:
    """A slice that was running when a job was killed, and has not advanced since."""

    run: str
    axes: dict[str, list[Any]]  # the values of its points
    deaths: int
    deaths_of_its_kind: int  # that were blamed on any slice as heavy, such as another replica
    memory_bytes: int  # of a rank that computes it
    heavy: bool  # in that its own arrays are a large part of that

    def __str__(self) -> str:
        at = ", ".join(f"{name} = {_span(values)}" for name, values in self.axes.items())
        return f"{self.run} at {at}" if at else self.run


def _span(values: Sequence[Any]) -> str:
    first, last = (f"{v:.12g}" if isinstance(v, float) else v for v in (values[0], values[-1]))
    return f"{first} to {last}" if len(values) > 1 else str(first)


def suspects(store: Store, *, job_is_running: bool = False) -> list[Suspect]:
    """Return the suspects, the likeliest first. Nothing is written."""
    deaths, last = _replayed(store)
    if not job_is_running:
        deaths.append(last)
    undone = _Undone(store, deaths)
    counts, memories = Counter[SliceName](), dict[SliceName, float]()
    by_memory = Counter[int]()
    for death in map(blamed, undone.among(deaths)):
        by_memory[memory_class(max(death.values()))] += 1
        counts.update(death.keys())
        memories |= death
    found = [
        Suspect(
            name.run,
            _values(undone.layouts[name.run], name.slice_index, undone.points_of(name)),
            count,
            by_memory[memory_class(memories[name])],
            rank_bytes(memories[name]),
            heavy=memory_class(memories[name]) > 0,
        )
        for name, count in counts.items()
    ]
    return sorted(found, key=_likelihood, reverse=True)


def _likelihood(suspect: Suspect) -> tuple[int, int]:
    return suspect.deaths_of_its_kind, suspect.deaths


def _values(layout: Layout, index: Index, left: Bools) -> dict[str, list[Any]]:
    """Return the values of each axis at a slice's points that are left."""
    places = zip(layout.axes.values(), layout.done.region(index), np.nonzero(left), strict=True)
    return {axis.name: axis.values[part][np.unique(at)].tolist() for axis, part, at in places}


def notes(found: Sequence[Suspect]) -> list[str]:
    """Return sentences that name the suspects, the likely cause and the fix."""
    if not found:
        return []
    most = found[0].deaths_of_its_kind
    likeliest = [suspect for suspect in found if _likelihood(suspect) == _likelihood(found[0])]
    names = "; ".join(map(str, likeliest[:_NAMED]))
    if others := len(found) - len(likeliest[:_NAMED]):
        names += f"; and {counted(others, 'more slice')}"
    jobs = "A job was" if most == 1 else f"{most} jobs were"
    need = spoken_size(max(suspect.memory_bytes for suspect in likeliest))
    memory = (
        f"a rank needs about {need} for that. Give it what `poresweep plan` says, with fewer "
        "ranks a node or Slurm's --mem-per-cpu, or take those points out of the study"
    )
    if most == 1:
        cause = f"If it was not killed from outside, it may have run out of memory: {memory}."
    elif likeliest[0].heavy:
        cause = f"The likely cause is too little memory: {memory}."
    else:
        cause = (
            "If a time limit killed them, give a shorter --time-limit, so that a job saves first. "
            f"Otherwise the likely cause is too little memory: {memory}."
        )
    return [f"{jobs} killed while computing {names}.", cause]
