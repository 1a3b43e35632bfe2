"""What `equilibrium` costs across the loop of the paper's Fig. 15(b), and what `metropolis` does.

For each size it runs 30 values of μ until each is equilibrated to 0.003 in ρ, with `poresweep run`
on one core. `metropolis` then gets as many core-seconds and four times that, from both starts.

Usage: make bench-equilibrium [ARGS="--sizes 8 16 32 50 --metropolis 16"]
"""

import argparse
import tempfile

import numpy as np
from common import poresweep

from poresweep import analysis

TARGET = 0.003
AXES = {"beta": 10, "mu": {"from": -6.6, "to": -6.02, "step": 0.02}}
MEDIUM = {"kind": "sba15", "micropores": 0.2, "wall": {"mean": 1, "width": 0.2}}
UNTIL = {"rho_err": TARGET, "at_most": 2**17}
EQUILIBRIUM = {"method": "equilibrium", "equilibrate": 0, "measure": 512, "until": UNTIL}


def run(size, settings, folder, axes=AXES):
    """The CPU seconds of a run, and its results."""
    tables = {"axes": axes, "medium": MEDIUM | {"size": size}, "runs": {"run": settings}}
    seconds, _, store = poresweep("run", tables, folder)
    return seconds, analysis.open_run(store, "run").isel(replica=0).compute()


def metropolis(size, seconds, folder, truth):
    """Print how near its two starts come to the equilibrium in so many seconds."""
    settings = {"method": "metropolis", "start": ["empty", "full"]}
    run(4, settings | {"measure": 10}, folder)  # which compiles it
    trial = 100_000 * 16**3 // size**3
    taken, _ = run(size, settings | {"equilibrate": trial, "measure": trial}, folder)
    for factor in (1, 4):
        sweeps = int(trial * factor * seconds / taken)
        spent, found = run(size, settings | {"equilibrate": sweeps, "measure": sweeps}, folder)
        off = abs(found.rho - truth.rho).max("start")
        within = (off < TARGET + 2 * truth.rho_err).sum().item()
        print(
            f"  metropolis, {2 * sweeps:.1e} MCSS in {spent:.0f} s: both starts are right at "
            f"{within} points, and {off.max():.2f} off at worst"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[8, 16, 32])
    parser.add_argument("--metropolis", type=int, nargs="*", default=[16], help="at these sizes")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run(6, EQUILIBRIUM, folder, AXES | {"mu": [-8, -6.3]})  # which compiles it
        for size in options.sizes:
            seconds, found = run(size, EQUILIBRIUM, folder)
            print(
                f"{size}³: {found.target_met.sum():.0f} of {found.sizes['mu']} points met the "
                f"target in {seconds:.0f} s; sweeps measured: median "
                f"{np.median(found.measured_mcss):.0f}, most {found.measured_mcss.max():.0f}; "
                f"rules broken at {analysis.free_energy(found).inconsistent.sum():d}",
                flush=True,
            )
            if size in options.metropolis:
                metropolis(size, seconds, folder, found)


if __name__ == "__main__":
    main()
