"""A single chain on SBA-15 as in Fig. 15(b): flips a second, and the gain over plain Metropolis."""

import argparse
import time

import numpy as np

from poresweep.kernels.monte_carlo.epochs import Chain, ChainGraph, Leg
from poresweep.sweep.media.sba15 import Sba15

EMPTY, FULL = -9.0, -4.0
TEMPERATURES = [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0]


def loop(cells, rate):
    attempts = round((FULL - EMPTY) / rate * cells)
    return [Leg(EMPTY, FULL, attempts), Leg(FULL, EMPTY, attempts)]


def timed(graph, T, legs, kernel):
    """The CPU seconds and the flips of one chain from empty."""
    chain = Chain(graph, T, legs, np.zeros(graph.cells, bool), 1, kernel)
    begin = time.process_time()
    while not chain.finished:
        chain.step()
    return time.process_time() - begin, chain.flips


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=50, help="cells along each side")
    parser.add_argument("--slow", type=float, default=2e-5, help="rate of the loop at beta = 10")
    parser.add_argument("--fast", type=float, default=4e-3, help="rate of the loops against T")
    options = parser.parse_args()

    wall = {"mean": 1, "width": 0.2}
    medium = Sba15.read({"size": options.size, "micropores": 0.2, "wall": wall})
    graph = ChainGraph.of(medium.sample(1, 0))
    for kernel in ("plain", "rejection-free"):
        timed(graph, 1.0, loop(graph.cells, 10.0), kernel)  # compiles

    seconds, flips = timed(graph, 0.1, loop(graph.cells, options.slow), "auto")
    print(f"{graph.cells:,} cells, mu from {EMPTY:g} to {FULL:g} and back")
    print(f"beta = 10, rate {options.slow:g}: {flips:.3g} flips in {seconds:.1f} s", end=", ")
    print(f"{flips / seconds / 1e6:.1f} million a second")
    print(f"so about {seconds * options.slow / 1e-7 / 3600:.2f} core-hours at rate 1e-07\n")

    legs = loop(graph.cells, options.fast)
    attempts = sum(leg.attempts for leg in legs)
    print(f"rate {options.fast:g}, ns per attempt")
    print(f"{'T':>5} {'accepted':>9} {'plain':>7} {'rejection-free':>15} {'auto':>7} {'gain':>6}")
    for T in TEMPERATURES:
        runs = [timed(graph, T, legs, kernel) for kernel in ("plain", "rejection-free", "auto")]
        plain, skipping, auto = (1e9 * seconds / attempts for seconds, _ in runs)
        times = f"{plain:7.2f} {skipping:15.3f} {auto:7.3f}"
        print(f"{T:5g} {runs[0][1] / attempts:9.2g} {times} {plain / auto:6.1f}", flush=True)


if __name__ == "__main__":
    main()
