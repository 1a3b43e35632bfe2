"""The package's own tests. Install it, and run `pytest` in this folder."""

import numpy as np
import pytest
from single_file import SingleFile, TransferMatrix

from poresweep import analysis, sweep
from poresweep.extend import check_medium, check_method

ROUGH = SingleFile(cells=12, roughness=0.5)


def test_the_contracts():
    check_medium(ROUGH)
    check_method(TransferMatrix(replicas=2), medium=ROUGH)
    simulation = {"method": "metropolis", "measure": 10, "observe": ["pair-correlation"]}
    check_method(simulation, medium=ROUGH, axes={"mu": [-1.0]})


def test_a_long_smooth_file_is_the_ising_chain(tmp_path):
    study = {
        "axes": {"T": [0.3, 2.0], "mu": [-3.0, -1.4, -1.3, 0.5]},
        "medium": {"kind": "single-file", "cells": 300, "wmf": 0.3},
        "runs": {"exact": {"method": "transfer-matrix"}},
    }
    sweep.run(study, tmp_path / "file.zarr")
    exact = analysis.open_run(tmp_path / "file.zarr", "exact").squeeze("replica").compute()

    # With spins s = 2n − 1, the coupling is wff/4 and the field is (μ + wmf + wff)/2.
    T, mu = exact.temperature, exact.mu
    K, h = 1 / (4 * T), (mu + 0.3 + 1) / (2 * T)
    root = np.sqrt(np.sinh(h) ** 2 + np.exp(-4 * K))
    rho = (1 + np.sinh(h) / root) / 2
    free_energy = -T * (h + np.log(np.cosh(h) + root))
    assert float(abs(exact.rho - rho).max()) == pytest.approx(0, abs=1e-9)
    assert float(abs(exact.free_energy - free_energy).max()) == pytest.approx(0, abs=1e-9)
