"""A name that a study may give to an axis is safe in the analysis."""

import pytest

from poresweep import analysis
from poresweep.sweep import InputError, run
from poresweep.sweep.study import reserved

NATURAL = ["alpha", "area", "f", "height", "width", "z"]


def study(*names):
    return {
        "axes": {"T": [0.5, 0.6], "mu": {"from": -6, "to": 2, "step": 0.25}, "rate": [0.01, 0.02]}
        | {name: [0.01] for name in names},
        "medium": {"kind": "random-graph", "cells": 200, "degrees": 4, "wmf": "+".join(names)},
        "runs": {
            "theory": {"method": "cavity"},
            "mc": {
                "method": "metropolis",
                "start": ["empty", "full"],
                "equilibrate": 50,
                "measure": 100,
                "distribution": True,
            },
            "loop": {
                "method": "ramp",
                "from": -6,
                "legs": [{"to": 2, "rate": "rate"}, {"to": -6, "rate": "rate"}],
            },
        },
    }


def test_results_keep_clear_of_every_name_that_an_axis_can_have(tmp_path):
    run(study(*NATURAL), store := tmp_path / "store.zarr")
    theory, mc, loop = (
        analysis.open_run(store, name).compute() for name in ("theory", "mc", "loop")
    )
    results = [
        analysis.average(mc),
        analysis.free_energy(mc),
        analysis.stability(mc),
        analysis.phase_diagram(mc),
        analysis.transitions(loop),
        analysis.isosteric_heat(theory),
        analysis.compare(mc, theory),
        analysis.agreement(analysis.compare(mc, theory), by=NATURAL),
        analysis.loop_against_rate(loop),
        analysis.compare_loops(loop, loop, theory),
        analysis.multifractal_spectrum(mc.pdf),
    ]
    # `starts_differ` gives way to an axis of its name, as test_starts.py shows.
    stored = {*theory.variables, *mc.variables, *loop.variables, "starts_differ"}
    for result in results:
        assert all(result[name].values.tolist() == [0.01] for name in NATURAL)
        assert [n for n in {*result.variables} - stored if not reserved.objection(n)] == []


@pytest.mark.parametrize("name", ["chi", "line", "thermal", "rho_z", "loop_width_err"])
def test_a_name_of_the_analysis_is_refused_before_any_work(name, tmp_path):
    with pytest.raises(InputError, match=f"axes.{name}.*result of the analysis"):
        run(study(name), tmp_path / "store.zarr")
