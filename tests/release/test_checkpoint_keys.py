"""The keys of a checkpoint are part of format 1. These are the ones that release 1.0 wrote."""

import pkgutil

import numpy as np
import pytest

from poresweep.sweep.media.random_graph import RandomGraph
from poresweep.sweep.methods import METHODS
from support.slices import BareSlice

_OF_MESSAGE_PASSING = """
    grid sweeps mu age result_rho result_rho_q result_energy result_free_energy result_converged
    result_cell_rho result_pdf result_cdf result_pdf_q result_cdf_q
"""
_CELLS = {"save_cells": True, "distribution": True}
_RAMP = {
    "from": -1,
    "legs": [{"to": 1, "rate": 1}],
    "scans": {"leg": 0, "at": [0], "to": -1, "rate": 1},
    "record_every": 1,
}
KEYS = {
    "ground-state": ({}, "grid earliest latest"),
    "bethe": (_CELLS, f"{_OF_MESSAGE_PASSING} odds_message odds_field"),
    "mean-field": (_CELLS, f"{_OF_MESSAGE_PASSING} cell_rho"),
    "ramp": (
        _RAMP,
        """
        grid path branches cells avalanches rho rho_q energy time rho_integral flips end_rho
        end_energy end_time end_rho_integral scan_rho trace_time trace_mu trace_rho chain_leg
        chain_epoch chain_clock chain_area chain_flips chain_reach chain_busy chain_cells
        """,
    ),
}


@pytest.mark.parametrize("name", KEYS)
def test_a_checkpoint_has_the_keys_of_the_release(name):
    settings, expected = KEYS[name]
    method = pkgutil.resolve_name(METHODS[name]).read(settings)
    medium = RandomGraph.read({"cells": 20, "degrees": 4})
    # So many values of μ are work enough for a theory to pause with some results in hand.
    mu = np.linspace(-1, 1, 1000 if name in ("bethe", "mean-field") else 3)
    work = BareSlice(medium, [{"T": 2.0, "start": "empty", "replica": 0}], {"mu": mu})
    (state,) = next(method.compute(work)).save()
    assert sorted(state) == sorted(expected.split())
