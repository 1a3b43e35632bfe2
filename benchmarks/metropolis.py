"""Metropolis on one core: poresweep beside OpenJij and dwave-samplers, on the same samples.

Each medium takes three rounds, at a low, a middle and a high μ. In a round each peer runs one chain
from a half-filled start, and then come our bare kernel and the floor. The peers' times are the mean
of the rounds. `poresweep run` is timed twice, short and long, and the difference is its running.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import xarray as xr
from dwave.samplers.sa.simulated_annealing import simulated_annealing
from openjij import cxxjij
from scipy import sparse

from poresweep.kernels.monte_carlo import lane_sweep
from poresweep.kernels.monte_carlo import vectors as v
from poresweep.kernels.monte_carlo.lane_graph import FEWEST_SLOTS, LaneGraph
from poresweep.kernels.monte_carlo.lane_guess import BATCH
from poresweep.kernels.monte_carlo.lanes import Lanes
from poresweep.kernels.samples import streams
from poresweep.sweep.media.random_graph import RandomGraph
from poresweep.sweep.media.sba15 import Sba15

SEED = 1
PEER_SWEEPS = 30
BARE_SECONDS = 0.5
KINDS = {"random-graph": RandomGraph, "sba15": Sba15}


@dataclass(frozen=True, eq=False)
class Medium:
    kind: str
    table: dict
    T: float
    rounds: tuple[float, float, float]  # of mu: near the middles of the thirds of a row's range


@dataclass(frozen=True)
class Row:
    medium: Medium
    mu: list[float]
    starts: list[str]

    @property
    def chains(self):
        return len(self.mu) * len(self.starts)


def grid(first, step):
    return (first + step * np.arange(64)).round(6).tolist()


GRAPH = {"cells": 10**6, "degrees": {"4": 0.77, "10": 0.23}}
DISORDER = {
    "wmf": {"law": "normal", "mean": 0, "width": 0.24},
    "wff": {"law": "cut-normal", "mean": 1, "width": 0.04},
}
PORES = {"size": 50, "micropores": 0.2, "wff_horizontal": 0.1, "wall": {"mean": 0.2, "width": 0.04}}
PLAIN = Medium("random-graph", GRAPH, 1.5, (-5, -3, -1))
DISORDERED = Medium("random-graph", GRAPH | DISORDER, 1.5, (-5, -3, -1))
SBA15 = Medium("sba15", PORES, 0.5, (-2.6, -2, -1.4))
ROWS = {
    "graph": Row(PLAIN, grid(-6.2, 0.1), ["empty", "full"]),
    "disorder": Row(DISORDERED, grid(-6.2, 0.1), ["empty", "full"]),
    "sba15": Row(SBA15, grid(-2.93, 0.03), ["empty", "full"]),
    "eight": Row(PLAIN, [-6, -5, -4, -3.5, -3, -2, -1, 0], ["empty"]),
    "one": Row(PLAIN, [-3], ["empty"]),
}


def cpu_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(function, *arguments):
    began = CLOCK()
    result = function(*arguments)
    return CLOCK() - began, result


def ising(sample, mu):
    """h and J of Σ h s + Σ J s s′, with s = 2τ − 1."""
    around = np.bincount(sample.bonds.ravel(), sample.wff.repeat(2), sample.cells)
    return -(sample.wmf + mu) / 2 - around / 4, -sample.wff / 4


def openjij_system(sample, mu, spins):
    (h, J), N = ising(sample, mu), sample.cells
    i, j = np.sort(sample.bonds, axis=1).T
    places = np.r_[i, np.arange(N + 1)], np.r_[j, np.full(N + 1, N)]
    matrix = sparse.csr_matrix((np.r_[J, h, 1], places))
    return cxxjij.system.make_classical_ising(spins.tolist(), cxxjij.graph.CSRSparse(matrix))


def openjij_run(system, T, sweeps):
    cxxjij.algorithm.Algorithm_SingleSpinFlip_run(system, sweeps, [(1 / T, sweeps)])


def openjij_density(system):
    return (np.mean(cxxjij.result.get_solution(system)) + 1) / 2


def openjij_order():
    """When every flip is accepted, a scan in order fills all the cells in one sweep."""
    sample = RandomGraph.read(GRAPH | {"cells": 1000}).sample(1, 0)
    system = openjij_system(sample, 0, np.full(1000, -1))
    openjij_run(system, 1e12, 1)
    return "in order" if openjij_density(system) == 1 else "at random"


def openjij(sample, T, mu, spins):
    """Seconds of set-up and of one sweep, and the last density."""
    set_up, system = timed(openjij_system, sample, mu, spins)
    openjij_run(system, T, PEER_SWEEPS // 3)
    sweeps = PEER_SWEEPS - PEER_SWEEPS // 3
    return set_up, timed(openjij_run, system, T, sweeps)[0] / sweeps, openjij_density(system)


def dwave(sample, T, mu, spins):
    """The same in order, and then at random from where that ended. Each call sets up anew."""
    h, J = ising(sample, mu)
    model = h.tolist(), *sample.bonds.T.tolist(), J.tolist()
    state = spins[None].astype(np.int8)

    def call(sweeps, at_random):
        settings = sweeps, [1 / T], 1, state, at_random, "Metropolis", None
        seconds, (found, _) = timed(simulated_annealing, 1, *model, *settings)
        state[:] = found
        return seconds

    set_up = call(0, False)
    for sweeps, at_random in ((PEER_SWEEPS, False), (PEER_SWEEPS // 3, True)):
        yield set_up, (call(sweeps, at_random) - set_up) / sweeps, (state.mean() + 1) / 2


@numba.njit(_nrt=False)
def read_and_draw(graph, cells, shift, lanes, pending, shared, count):
    """The floor: the kernel's reads and random bits, and no decision."""
    records, far = graph.records, cells.nbytes > lane_sweep._CACHED_BYTES
    seen, bits, strengths = 0, v.load(lanes.key), 0
    for batch in range(0, count, BATCH):
        for k in range(BATCH):
            counter = 2 * (batch + k)
            pending.cell[k] = lane_sweep._pick(
                lane_sweep._shared_word(shared, counter), len(graph.rank)
            )
            pending.bits[k] = lane_sweep._shared_word(shared, counter + 1)
        for k in range(BATCH):
            drawn = lane_sweep._in_ring(pending, k + lane_sweep._RECORD_AHEAD)
            lane_sweep._prefetch_record(
                graph, cells, np.int64(pending.cell[k]), pending.bits[k], drawn
            )
            if far:
                drawn = lane_sweep._in_ring(pending, k + lane_sweep._CELLS_AHEAD)
                lane_sweep._prefetch_neighbours(records, cells, drawn)
            drawn = lane_sweep._in_ring(pending, k)
            bits = bits ^ v.load(lanes.key) * drawn.a + drawn.b
            seen += cells[drawn.cell >> shift].lanes[0]
            strengths += records[drawn.strengths + drawn.slots]
            for slot in range(FEWEST_SLOTS):
                seen += cells[
                    np.uint32(records[drawn.neighbours + np.uint64(slot)]) >> shift
                ].lanes[0]
            slot = FEWEST_SLOTS
            while slot < drawn.slots:
                seen += cells[
                    np.uint32(records[drawn.neighbours + np.uint64(slot)]) >> shift
                ].lanes[0]
                slot = v.following(slot)
    v.store(lanes.batch_quanta, v.reinterpret(bits, np.int32))
    return seen + strengths


class Bare:
    """A row's lanes, with nothing around them."""

    def __init__(self, row, sample):
        mu = np.tile(np.array(row.mu, float), len(row.starts))
        T, own = np.full(row.chains, row.medium.T), streams.raw(1, row.chains)
        self.lanes, self.cells = Lanes(sample, LaneGraph.of(sample), 1, T, mu, own), sample.cells
        self.lanes.run(5)
        self.sweeps = round(BARE_SECONDS / timed(self.lanes.run, 1)[0]) + 1
        self.floor()

    def kernel(self):
        """Seconds of one sweep."""
        return timed(self.lanes.run, self.sweeps)[0] / self.sweeps

    def floor(self):
        graph, cells, bits, lanes, _, pending, shared = self.lanes._chains
        cells, shift = (bits.view(cells.dtype), 3) if bits.size else (cells, 0)
        arguments = graph, cells, np.uint8(shift), lanes.copy()[0], pending[0], shared
        return timed(read_and_draw, *arguments, self.sweeps * self.cells)[0] / self.sweeps


def toml(table):
    if isinstance(table, dict):
        return "{" + ", ".join(f"{key} = {toml(value)}" for key, value in table.items()) + "}"
    return json.dumps(table)


def command(row, sweeps, folder, action="run"):
    """The seconds that the command takes, what it prints, and its store."""
    settings = {"start": row.starts, "equilibrate": sweeps // 5, "measure": sweeps - sweeps // 5}
    tables = {
        "seed": SEED,
        "axes": {"T": row.medium.T, "mu": row.mu},
        "medium": {"kind": row.medium.kind} | row.medium.table,
        "runs": {"mc": {"method": "metropolis"} | settings},
    }
    study = Path(tempfile.mkdtemp(dir=folder), "study.toml")
    study.write_text("".join(f"{name} = {toml(table)}\n" for name, table in tables.items()))
    options = ["--checkpoint-every", "5s"] if action == "run" else ["--json"]
    words = [sys.executable, "-m", "poresweep", action, study, *options]
    seconds, done = timed(
        lambda: subprocess.run(words, check=True, capture_output=True, cwd=study.parent)
    )
    return seconds, done.stdout, study.with_suffix(".zarr")


def through_run(row, sweep_seconds, options, folder):
    """Figures of `poresweep run`, and its results."""
    sweeps = max(round(options.seconds / sweep_seconds), 200)
    short = command(row, 5, folder)[0]
    long, _, store = command(row, 5 + sweeps, folder)
    figures = {"sweep": (long - short) / sweeps, "set-up": short, "whole": long / (5 + sweeps)}
    if options.plan:
        planned = json.loads(command(row, 5 + sweeps, folder, "plan")[1])["core_hours"]
        figures["plan"] = 3600 * planned / long
    return figures, xr.open_zarr(store, group="mc").load().isel(start=0, replica=0)


def compare(medium, rows, options, folder):
    """Print one medium's tables, and tell whether the densities agree."""
    set_up, sample = timed(KINDS[medium.kind].read(medium.table).sample, SEED, 0)
    N, bares = sample.cells, {name: Bare(row, sample) for name, row in rows.items()}
    spins = np.where(streams.uniform(1, N) < 0.5, 1, -1)
    names = f"OpenJij, {openjij_order()}", "dwave-samplers, in order", "dwave-samplers, at random"
    peers, kernel, floor, ran, stored = *(defaultdict(list) for _ in range(3)), {}, []
    for turn, mu in enumerate(medium.rounds):
        found = openjij(sample, medium.T, mu, spins), *dwave(sample, medium.T, mu, spins)
        for name, figures in zip(names, found, strict=True):
            peers[name].append(figures)
        for number, (name, bare) in enumerate(bares.items()):
            kernel[name].append(bare.kernel())
            floor[name].append(bare.floor())
            if turn == (number + 1) % len(medium.rounds):
                ran[name], results = through_run(rows[name], kernel[name][-1], options, folder)
                stored.append(results)
                kernel[name].append(bare.kernel())

    print(f"\n{medium.kind} of {N:,} cells at T = {medium.T}; the sample takes {set_up:.1f} s")
    ours = max(stored, key=lambda results: results.mu.size).reindex(mu=list(medium.rounds))
    agreed = print_peers(peers, ours, medium, N)
    reference = np.mean([sweep for _, sweep, _ in peers[names[0]]])
    table = {}
    for name, row in rows.items():
        bare, least, run = np.mean(kernel[name]), np.mean(floor[name]), ran[name]
        ns, times = 1e9 / (N * row.chains), reference * row.chains
        table[name] = {
            "chains": f"{row.chains}",
            "ns, bare kernel": f"{ns * bare:.3f}",
            "ns, poresweep run": f"{ns * run['sweep']:.3f}",
            "ns, floor": f"{ns * least:.3f}",
            "times OpenJij, bare kernel": f"{times / bare:.1f}",
            "times OpenJij, run": f"{times / run['sweep']:.1f}",
            "the same with its set-up": f"{times / run['whole']:.1f}",
            "bare kernel over floor": f"{bare / least:.2f}",
            "speed of run against bare": f"{bare / run['sweep']:.0%}",
            "set-up of run, s": f"{run['set-up']:.1f}",
        } | ({"plan over real time": f"{run['plan']:.2f}"} if options.plan else {})
    print("", pd.DataFrame(table), sep="\n", flush=True)
    return agreed


def print_peers(peers, ours, medium, cells):
    # A peer's density is one snapshot, whose scatter follows from the compressibility.
    allowed = 5 * np.sqrt(medium.T * ours.compressibility / cells + ours.rho_err**2).values
    print(f"{'':27}{'ns':>8}{'set-up, s':>11}   density at mu = {medium.rounds}")
    agreed = True
    for name, figures in peers.items():
        set_ups, sweeps, rho = np.transpose(figures)
        same = not (abs(rho - ours.rho.values) > allowed).any()
        agreed &= same
        times = f"{1e9 * sweeps.mean() / cells:8.1f}{set_ups.mean():11.1f}"
        print(f"{name:27}{times}   {rho.round(4)} {'agrees' if same else 'DIFFERS'}")
    print(f"{'poresweep':49}{ours.rho.values.round(4)}")
    return agreed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--seconds", type=float, default=8, help="of each long `poresweep run`")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not quiet")
    parser.add_argument("--plan", action="store_true", help="set `poresweep plan` against the run")
    options = parser.parse_args()
    CLOCK = cpu_time if options.cpu_time else time.perf_counter

    print("ns are per attempt per chain. `poresweep run` measures, and saves a checkpoint every")
    print("5 s. We draw cells at random; a scan in order is the easier job.")
    by_medium = defaultdict(dict)
    for name in options.rows:
        by_medium[ROWS[name].medium][name] = ROWS[name]
    with tempfile.TemporaryDirectory() as folder:
        tiny = Medium("random-graph", GRAPH | {"cells": 100}, 1, ())
        for name in options.rows:
            command(replace(ROWS[name], medium=tiny), 5, folder)  # fills the compile cache
        agreed = [compare(medium, rows, options, folder) for medium, rows in by_medium.items()]
    sys.exit(0 if all(agreed) else "The densities differ.")
