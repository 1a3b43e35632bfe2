"""The cavity solver on one core: an isotherm, the Y-shaped diagram, and the paper's own scheme.

The medium is the random graph with degrees 4 and 10, f = 0.77. Times are CPU times, and leave out
compiling and the store.
"""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from scipy import fft
from scipy.special import expit

from poresweep.kernels.cavity.s_curve import finish
from poresweep.sweep.media.random_graph import RandomGraph
from poresweep.sweep.methods.graph_theory.cavity import Cavity
from poresweep.sweep.methods.graph_theory.phases import Phases

SHARES = {4: 0.77, 10: 0.23}
MEDIUM = RandomGraph.read({"cells": 1000, "degrees": {str(q): s for q, s in SHARES.items()}})


@dataclass
class Work:
    """The part of a slice that the theory uses."""

    tasks: list[dict[str, float]]
    axis: Any

    def whole(self, axis: str) -> Any:
        return np.asarray(self.axis, dtype=float)

    def medium(self) -> RandomGraph:
        return MEDIUM


def cavity(T: float, mu: Any, **settings: float) -> Any:
    return finish(Cavity.read(settings).compute(Work([{"T": T}], mu)))[0]


def diagram(temperatures: int) -> str:
    lines = [cavity(T, [-6, 0]) for T in np.linspace(0.05, 1.2, temperatures)]
    points = finish(Phases.read({}).compute(Work([{}], [0.05, 1.5])))[0]
    transitions, spinodals = (
        sum(len(r[f"{k}_mu"]) for r in lines) for k in ("transition", "spinodal")
    )
    return (
        f"{transitions} transitions, {spinodals} spinodals, "
        f"T_c {points['critical_T'].round(6)}, T_t {points['triple_T'].round(6)}"
    )


def plain_iteration(T: float, mu: float, start: float, exact: float, points: int = 2**17) -> float:
    """The paper's scheme, from u = `start` until ρ is within 1e-6 of `exact`. Returns its error.

    It is flattered: it is told when to stop, and it bins u directly, where the paper takes further
    Fourier transforms for that.
    """
    step = 1.001 * max(SHARES) / points
    x = (mu + step * np.arange(points)) / T
    u = T * (np.logaddexp(0, x + 1 / T) - np.logaddexp(0, x)) / step
    node, filled = u.astype(int), expit(x)
    upper, mean_degree = u - node, sum(q * share for q, share in SHARES.items())
    law = np.zeros(points)
    law[round(start / step)] = 1
    for _ in range(2000):
        spectrum = fft.rfft(law)
        powers = {q: share * spectrum ** (q - 1) for q, share in SHARES.items()}
        error = abs(fft.irfft(sum(powers.values()) * spectrum) @ filled - exact)
        if error < 1e-6:
            break
        h = fft.irfft(sum(q / mean_degree * power for q, power in powers.items()))
        law = np.bincount(node, h * (1 - upper), points) + np.bincount(node + 1, h * upper, points)
        law /= law.sum()
    return float(error)


def timed(function: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--temperatures", type=int, default=47, help="of the diagram, 0.05 to 1.2")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    cavity(0.2, [-2.7])

    def show(work: str, seconds: float, remark: str) -> None:
        print(f"{work:<46}{seconds:>9.3f}  {remark}")

    print(f"{'work':<46}{'seconds':>9}  result")
    mu = np.linspace(-4, -1, 200)
    seconds, found = timed(lambda: cavity(0.2, mu), options.repeats)
    states, error = np.isfinite(found["branch_rho"]).sum(), np.nanmax(found["branch_rho_error"])
    show("isotherm, T = 0.2, 200 points", seconds, f"{states} states, error {error:.0e}")
    seconds, remark = timed(lambda: diagram(options.temperatures), options.repeats)
    show(f"Y-shaped diagram, {options.temperatures} temperatures", seconds, remark)

    for T, mu in ((1.5, np.linspace(-6, 0, 200)), (0.5, np.linspace(-4, -1, 200))):
        ours, found = timed(lambda T=T, mu=mu: cavity(T, mu), options.repeats)
        exact = cavity(T, mu, tolerance=1e-9)["branch_rho"]
        error = np.nanmax(np.abs(found["branch_rho"] - exact))
        show(f"isotherm, T = {T}, 200 points", ours, f"error {error:.0e}")
        # From empty for the first branch, and from full for the second.
        states = [(T, mu[i], k, exact[i, k]) for i, k in np.argwhere(np.isfinite(exact))]
        some = states[4::8]
        seconds, errors = timed(lambda some=some: [plain_iteration(*state) for state in some], 1)
        seconds *= len(states) / len(some)
        remark = f"error {max(errors):.0e}; ours is {seconds / ours:.0f} times faster"
        show("  plain iteration, from every 8th state", seconds, remark)


if __name__ == "__main__":
    main()
