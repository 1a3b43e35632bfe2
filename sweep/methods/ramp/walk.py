"""One task of a ramp: the chain's walk along its legs and then its scans, and what it notes."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from poresweep.kernels.arrays import Array, Bools, Floats, Ints
from poresweep.kernels.monte_carlo.athermal import TICKS
from poresweep.kernels.monte_carlo.epochs import Chain, Kernel, Leg, Network, Start, starting_cells
from poresweep.kernels.samples import streams
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.methods.base import Pause, State
from poresweep.sweep.methods.legs import Stretch

# The values of the chain's clock at which to stop, and for each the index to pass to a function.
Stops = tuple[Ints, Ints, Callable[[int], None]]

_ALONG_MU = ("rho", "energy", "time", "rho_integral")


def avalanche_bins(cells: int) -> tuple[int, ...]:
    """The least size in each bin: 1, 2, 3, 4, 6, 8, 12, ... The last bin has no upper end."""
    sizes = {size << power for size in (1, 3) for power in range(cells.bit_length())}
    return tuple(sorted(size for size in sizes if size <= cells))


@dataclass(frozen=True)
class Route:
    legs: Sequence[Stretch]
    scans: Sequence[Stretch]
    scanned_leg: int
    seconds: Floats  # a guess, by leg and then scan, for each of its equal parts
    mu: Floats
    record_times: Floats
    degrees: list[int]
    save_cells: bool
    save_avalanches: bool


class Walk:
    """The notes so far are arrays by name. With the chain's own state they are the checkpoint."""

    def __init__(self, route: Route, sample: Sample, T: float, stream: int, kernel: Kernel) -> None:
        self._route, self._sample, self._T = route, sample, T
        self._stream, self._kernel = stream, kernel
        N = sample.cells
        self._legs = [self._leg(stretch) for stretch in route.legs]
        # The clock counts whole attempts, so a leg lasts a whole number of them.
        lasting = (
            [leg.attempts / N for leg in self._legs] if T else [s.duration for s in route.legs]
        )
        self._times = np.cumsum([0, *lasting])
        self._cells_by_degree = np.bincount(sample.degree, minlength=max(route.degrees) + 1)
        self._notes = self._blank_notes()

    def run(self, start: Start, saved: State | None) -> Generator[Pause, None, dict[str, Array]]:
        if saved is not None and np.array_equal(saved["grid"], self._route.mu):
            self._notes = {name: np.array(saved[name]) for name in self._notes}
        else:
            saved = None
        notes, network = self._notes, Network.of(self._sample)
        paths = [self._legs, *([self._leg(scan)] for scan in self._route.scans)]
        for number in range(int(notes["path"]), len(paths)):
            notes["path"][...] = number
            if number:
                cells = self._unpacked(notes["branches"][number - 1])
            else:
                cells = starting_cells(start, network.cells, self._stream)
            stream = streams.key(self._stream, paths[number])
            chain = Chain(network, self._T, paths[number], cells, stream, self._kernel)
            if saved is not None:
                chain.restore(saved)
                saved = None
            while not chain.finished:
                for _ in self._follow_leg(chain, number):
                    yield Pause(self._fraction(chain, number), partial(self._checkpoint, chain))
        return self._results()

    def _leg(self, stretch: Stretch) -> Leg:
        if self._T == 0:
            return Leg(stretch.mu_start, stretch.mu_end, TICKS)
        return stretch.leg(self._sample.cells)

    def _fraction(self, chain: Chain, path: int) -> float:
        seconds = self._route.seconds
        place: float = chain.leg + (len(self._legs) + path - 1 if path else 0)
        if chain.clock:
            place += chain.clock / chain.legs[chain.leg].attempts
        spent = np.append(0, seconds.cumsum())
        return float(np.interp(place * seconds.shape[1], np.arange(len(spent)), spent / spent[-1]))

    def _checkpoint(self, chain: Chain) -> list[State]:
        return [{name: np.array(values) for name, values in self._notes.items()} | chain.save()]

    def _blank_notes(self) -> dict[str, Array]:
        route, N = self._route, self._sample.cells
        mu, legs, scans, packed = len(route.mu), len(route.legs), len(route.scans), -(-N // 8)
        shapes: dict[str, tuple[int, ...]] = {"rho_q": (mu, legs, len(route.degrees))}
        amounts = ["rho"] if self._sample.volumes is None else ["rho", "loading"]
        shapes |= dict.fromkeys([*_ALONG_MU, *amounts], (mu, legs))
        shapes |= dict.fromkeys([*(f"end_{name}" for name in _ALONG_MU), "flips"], (legs,))
        if scans:
            shapes |= {f"scan_{name}": (mu, scans) for name in amounts}
        if len(route.record_times):
            shapes |= {f"trace_{name}": route.record_times.shape for name in ("time", "mu", "rho")}
        notes: dict[str, Array] = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        notes |= {"grid": route.mu, "path": np.array(0)}  # path 0 is the legs, and then the scans
        notes["branches"] = np.zeros((scans, packed), np.uint8)
        notes["cells"] = np.zeros((mu, legs, packed * route.save_cells), np.uint8)
        notes["avalanches"] = np.zeros((3, 0))  # leg, μ and size
        return notes

    def _follow_leg(self, chain: Chain, path: int) -> Iterator[None]:
        """Go on to the end of the chain's present leg, and yield after each epoch."""
        leg = chain.leg
        stops = self._scan_stops(chain, path - 1) if path else self._leg_stops(chain)
        clocks = np.concatenate([clocks for clocks, _, _ in stops])
        order = clocks.argsort(kind="stable")
        kinds = np.repeat(range(len(stops)), [len(clocks) for clocks, _, _ in stops])[order]
        marks, indices = clocks[order], np.concatenate([index for _, index, _ in stops])[order]
        while chain.leg == leg:
            for k in chain.epoch(marks):
                stops[kinds[k]][2](indices[k])
            if self._T == 0 and not path:
                found = np.vstack([np.full(len(chain.avalanches[0]), leg), *chain.avalanches])
                self._notes["avalanches"] = np.hstack([self._notes["avalanches"], found])
            yield

    def _passing(self, chain: Chain, stretch: Stretch, mu: Floats) -> tuple[Ints, Ints]:
        index = np.flatnonzero(stretch.passes(mu))
        return np.array([chain.legs[chain.leg].clock(v) for v in mu[index].tolist()], int), index

    def _scan_stops(self, chain: Chain, scan: int) -> list[Stops]:
        def note(k: int) -> None:
            for name, value in self._amounts(chain).items():
                self._notes[f"scan_{name}"][k, scan] = value

        return [(*self._passing(chain, self._route.scans[scan], self._route.mu), note)]

    def _leg_stops(self, chain: Chain) -> list[Stops]:
        route, leg = self._route, chain.leg
        stretch, end = route.legs[leg], np.array([self._legs[leg].attempts])
        branches = np.array([scan.mu_start for scan in route.scans if leg == route.scanned_leg])
        return [
            (*self._passing(chain, stretch, route.mu), partial(self._note_mu, chain)),
            (*self._passing(chain, stretch, branches), partial(self._note_branch, chain)),
            (*self._records_in(leg), partial(self._note_record, chain)),
            (end, np.array([leg]), partial(self._note_end, chain)),
        ]

    def _records_in(self, leg: int) -> tuple[Ints, Ints]:
        times, (begin, end) = self._route.record_times, self._times[leg : leg + 2]
        index = np.flatnonzero(self._times[1:-1].searchsorted(times) == leg)
        share = (times[index] - begin) / ((end - begin) or 1)
        attempts = self._legs[leg].attempts
        return np.minimum(np.rint(share.clip(0, 1) * attempts).astype(int), attempts), index

    def _time(self, chain: Chain) -> float:
        begin, end = self._times[chain.leg : chain.leg + 2]
        return float(begin + (end - begin) * chain.clock / max(self._legs[chain.leg].attempts, 1))

    def _amounts(self, chain: Chain) -> dict[str, float]:
        volumes = self._sample.volumes
        if volumes is None:
            return {"rho": chain.rho}
        return {"rho": chain.rho, "loading": np.sum(volumes * chain.cells) / np.sum(volumes)}

    def _along_mu(self, chain: Chain, mu: float) -> dict[str, float]:
        # The clock is at most half an attempt from μ, and nothing flips on the way there.
        rest = chain.rho * (mu - chain.mu)
        values = chain.rho, chain.energy - rest, self._time(chain), chain.rho_integral + rest
        return dict(zip(_ALONG_MU, values, strict=True))

    def _note_mu(self, chain: Chain, k: int) -> None:
        route, where = self._route, (k, chain.leg)
        for name, value in (self._along_mu(chain, route.mu[k]) | self._amounts(chain)).items():
            self._notes[name][where] = value
        occupied, cells = np.zeros(len(self._cells_by_degree)), self._cells_by_degree
        occupied[: len(chain.occupied_by_degree)] = chain.occupied_by_degree
        self._notes["rho_q"][where] = (occupied / np.where(cells, cells, np.nan))[route.degrees]
        if route.save_cells:
            self._notes["cells"][where] = np.packbits(chain.cells)

    def _note_branch(self, chain: Chain, scan: int) -> None:
        self._notes["branches"][scan] = np.packbits(chain.cells)

    def _note_record(self, chain: Chain, k: int) -> None:
        self._notes["trace_time"][k] = self._time(chain)
        self._notes["trace_mu"][k] = chain.mu
        self._notes["trace_rho"][k] = chain.rho

    def _note_end(self, chain: Chain, leg: int) -> None:
        for name, value in self._along_mu(chain, chain.mu).items():
            self._notes[f"end_{name}"][leg] = value
        self._notes["flips"][leg] = chain.flips - self._notes["flips"][:leg].sum()

    def _unpacked(self, packed: Array) -> Bools:
        return np.unpackbits(packed, axis=-1, count=self._sample.cells).astype(bool)

    def _results(self) -> dict[str, Array]:
        route, results = self._route, dict(self._notes)
        cells, avalanches = results.pop("cells"), results.pop("avalanches")
        del results["grid"], results["path"], results["branches"]
        results["leg_from"], results["leg_to"], results["leg_rate"], _ = np.transpose(route.legs)
        results["cell_count"] = np.array(self._sample.cells)
        if route.scans:
            results["scan_from"] = np.array([scan.mu_start for scan in route.scans])
        if route.save_cells:
            passed = ~np.isnan(results["rho"])[..., None]
            results["cell_rho"] = np.where(passed, self._unpacked(cells), np.nan)
        return results | (self._avalanche_results(avalanches) if self._T == 0 else {})

    def _avalanche_results(self, avalanches: Floats) -> dict[str, Array]:
        N, legs = self._sample.cells, len(self._legs)
        bins = np.array(avalanche_bins(N))
        by_leg = [avalanches[1:, avalanches[0] == leg] for leg in range(legs)]
        count, largest = np.zeros((legs, len(bins))), np.full((2, legs), np.nan)
        each = np.full((2, legs, max(found.shape[1] for found in by_leg)), np.nan)
        for leg, found in enumerate(by_leg):
            size = found[1]
            count[leg] = np.bincount(bins.searchsorted(size, "right") - 1, minlength=len(bins))
            largest[:, leg] = found[:, size.argmax()] if len(size) else (np.nan, 0)
            each[:, leg, : len(size)] = found
        results = {"avalanche_count": count}
        results["largest_avalanche_mu"], results["largest_avalanche"] = largest
        if self._route.save_avalanches:
            results["avalanche_mu"], results["avalanche_size"] = each
        return results
