"""The method `equilibrium`: its results on 12 cells, resuming, longer runs and refusals."""

import numpy as np
import pytest

from poresweep.errors import InputError
from poresweep.sweep.methods.equilibrium.method import Equilibrium
from poresweep.sweep.methods.lengthening import Reuse
from poresweep.sweep.study.schema import load
from support import media
from support.enumeration import all_states, energies, exact
from support.equilibrium import isotherm, pauses, point, sba15, z_of
from support.heat_bath_runs import TWELVE

MU = np.array([-4.0, -2.6, -1.9, -1.7, -1.5, -0.7, 0.5])
EVERYTHING = {"distribution": True, "bins": 8, "save_cells": True, "observe": ["clusters"]}
STRIP = sba15([4, 4, 24])
HARD, EASY = (STRIP, 0.05, -6.3), (STRIP, 0.5, -6.3)
UNTIL = {"equilibrate": 0, "measure": 50, "until": {"rho_err": 2e-3, "at_most": 1600}}


def assert_identical(one, other):
    assert one.keys() == other.keys()
    for name in one:
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)


@pytest.fixture(scope="module", params=[0.12, 0.7])
def twelve(request):
    """T, the results along μ, and the exact ones."""
    T, sample = request.param, TWELVE.sample(0, 0)
    found = isotherm(TWELVE, T, MU, measure=8000, save_cells=True, observe=["histogram"])
    return T, found, [exact(sample, T, mu) for mu in MU]


@pytest.mark.parametrize("name", ["rho", "energy", "free_energy", "compressibility"])
def test_it_agrees_with_enumeration(twelve, name):
    T, found, truth = twelve
    assert abs(z_of(found, name, [getattr(each, name) for each in truth])).max() < 4
    assert found["equilibrated"].all()
    assert np.isfinite(found["round_trips"]).any() == (T < 0.5)
    assert found["rho_err"].max() < 0.02 and found["free_energy_err"].max() < 2e-3


def test_the_further_results_agree_with_enumeration(twelve):
    T, found, truth = twelve
    sample, cell_rho = TWELVE.sample(0, 0), np.array([each.cell_rho for each in truth])
    assert abs(z_of(found, "loading", cell_rho @ sample.volumes / sample.volumes.sum())).max() < 4
    # No cell is noisier than if it had all of the sample's variance of a bit, and its slowness.
    noise = np.sqrt(found["tau"] / (2 * 3 * 8000))[:, None]
    assert (abs(found["cell_rho"] - cell_rho) < 4 * noise).all()
    assert (abs(found["rho_q"] - [each.rho_q for each in truth]) < 4 * noise).all()
    rho = cell_rho.mean(axis=1)
    assert (found["rho_low"] <= rho).all() and (rho <= found["rho_high"]).all()
    weights = np.bincount(all_states(12).sum(axis=1), np.exp(-energies(sample, MU[3]) / T))
    gap = found["rho_histogram"][3, :13] - weights / weights.sum()
    assert (abs(gap) < 4 * found["rho_histogram_err"][3, :13]).all()


def test_a_dilute_gas_keeps_the_digits_of_its_free_energy():
    sample = TWELVE.sample(0, 0)
    ideal = -0.2 * np.exp((sample.wmf - 8) / 0.2).mean()
    assert point(TWELVE, 0.2, -8.0, measure=200)["free_energy"] == pytest.approx(ideal, rel=1e-9)


@pytest.mark.parametrize(
    "medium",
    [
        media.medium("lattice", lattice="square", size=4, wff=0, wmf=2),
        media.medium("random-graph", cells=40, degrees=30, wff=0.13),
    ],
)
def test_it_takes_cells_with_no_pull_and_cells_with_many_bonds(medium):
    """Both are symmetric about ρ = ½ at their μ."""
    sample = medium.sample(1, 0)
    found = point(medium, 0.7, -sample.wmf.mean() - sample.wff.sum() / sample.cells, measure=8000)
    assert found["equilibrated"] and abs(z_of(found, "rho", 0.5)) < 4 and found["rho_err"] < 0.05


@pytest.mark.parametrize("where", [HARD, EASY])
@pytest.mark.parametrize("keys", [{"equilibrate": 7, "measure": 600}, UNTIL | EVERYTHING])
def test_it_resumes_to_the_same_bits_and_its_progress_never_falls(where, keys):
    whole = point(*where, **keys)
    fractions, states = zip(*((p.fraction, *p.save()) for p in pauses(*where, **keys)), strict=True)
    assert (np.diff(fractions) >= 0).all() and fractions[-1] == 1
    has_trial = [k for k, state in enumerate(states) if state and "trial_full" in state]
    assert bool(has_trial) == (where is HARD)
    for k in {*has_trial[:2], *np.linspace(0, len(states) - 1, 6).astype(int)}:
        assert_identical(point(*where, state=states[k], **keys), whole)


@pytest.mark.parametrize(
    ("where", "earlier", "later", "reuse"),
    [
        (HARD, {"measure": 4200}, {"measure": 4500}, Reuse.GO_ON),
        (HARD, {"measure": 4200}, {"measure": 4200, "equilibrate": 90}, Reuse.MEASURE_AGAIN),
        (HARD, {"measure": 40}, {"measure": 4200}, Reuse.START_AGAIN),  # its tuning was cut short
        (HARD, {"measure": 4200}, {"measure": 40}, Reuse.START_AGAIN),  # which was taken back
        (EASY, {"measure": 50}, UNTIL, Reuse.GO_ON),
        (EASY, UNTIL, UNTIL | {"until": {"rho_err": 5e-4, "at_most": 3200}}, Reuse.GO_ON),
        (EASY, {"measure": 50}, {"measure": 70, "observe": ["trace"]}, Reuse.MEASURE_AGAIN),
    ],
)
def test_a_longer_run_equals_one_made_whole(where, earlier, later, reuse):
    earlier, later = ({"equilibrate": 0} | keys for keys in (earlier, later))
    *_, last = pauses(*where, **earlier)
    (state,) = last.save()
    assert Equilibrium.read(later).head_start(state).reuse is reuse
    assert_identical(point(*where, state=state, **later), point(*where, **later))


def test_a_checkpoint_has_the_keys_of_format_1():
    seen = {key for pause in pauses(*HARD, **UNTIL) for key in pause.save()[0] or ()}
    expected = """
        trial trial_full trial_largest trial_giant trial_disputed trial_times_full
        ladder_coupling ladder_field ladder_offset
        clock equilibrate observe full first_full gaps met dropped observations times_full
        walkers_largest walkers_from_top walkers_trips walkers_most_offered
        sums_means sums_bracket sums_heating sums_ladder origin_means origin_heating origin_ladder
    """
    assert {key for key in seen if not key.startswith("stage_")} == set(expected.split())


def test_until_gives_each_point_its_own_length():
    until = {"rho_err": 2e-3, "at_most": 50_000}
    found = isotherm(STRIP, 0.1, [-9, -6.3], equilibrate=0, measure=100, until=until)
    assert found["target_met"].all() and (found["rho_err"] <= 2e-3).all()
    assert found["measured_mcss"][0] == 200 < found["measured_mcss"][1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"medium": {"wff": {"law": "normal", "mean": 1, "width": 0.3}}}, r"wff.*equilibrium"),
        ({"axes": {"T": 1e-5}}, r"axes\.T.*raise it to"),
        ({"run": {"start": "full"}}, "start"),
        ({"run": {"measure": 2**32}}, "measure.*lower it"),
        ({"run": {"until": {"rho_err": 0.1, "at_most": 1e5, "metastable": True}}}, "metastable"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(change, message):
    study = {
        "axes": {"T": 0.5, "mu": -2} | change.get("axes", {}),
        "medium": {"kind": "lattice", "lattice": "square", "size": 4} | change.get("medium", {}),
        "runs": {"cold": {"method": "equilibrium"} | change.get("run", {})},
    }
    with pytest.raises(InputError, match=message):
        load(study)
