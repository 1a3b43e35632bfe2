"""Theory keeps no checkpoint, and must not keep a job waiting that was told to stop."""

import pytest

from poresweep.kernels.cavity import equations, sums
from poresweep.sweep.request import Request
from poresweep.sweep.runner import execute
from poresweep.sweep.stopping import Stop


@pytest.mark.parametrize("method", ["cavity", "phases"])
def test_a_stop_ends_the_very_call_in_which_it_comes(tmp_path, monkeypatch, method):
    star = tmp_path / "star.csv"
    star.write_text("source,target\n" + "".join(f"0,{cell}\n" for cell in range(1, 300)))
    study = {
        "axes": {"T": [0.5, 1], "mu": [-2, -1]},
        "medium": {"kind": "network", "file": str(star)},
        "runs": {"theory": {"method": method}},
    }
    stop, worked = Stop(), []

    def linearise(*arguments):
        if len(worked) == 1:  # in the middle of Newton's method, where no pause is near
            stop.request("the test")
        linear = sums.linearise(*arguments)
        worked.append(bool(linear.any()))
        return linear

    monkeypatch.setattr(equations, "linearise", linearise)
    if method == "phases":
        del study["axes"]["mu"]
    outcome = execute(Request(study, tmp_path / "store"), stop, 600)
    assert (outcome.exit_status, outcome.failed, worked) == (75, 0, [True, False])
