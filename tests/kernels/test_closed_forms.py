import numpy as np
import pytest
from numpy.testing import assert_allclose

from poresweep.analysis.thermodynamics.closed_forms import (
    regular_graph,
    zero_temperature_transition,
)
from poresweep.errors import AnalysisError
from poresweep.kernels.samples.laws import Constant, CutNormal, Normal
from support.ensembles import binary, cavity, phases, regular


@pytest.mark.parametrize(("q", "T"), [(3, 0.3), (4, 0.72), (4, 0.6), (4, 0.02), (10, 0.2), (30, 3)])
def test_the_solver_meets_the_closed_forms(q, T):
    mu = np.linspace(-q - 2, 0, 8)
    found = cavity(regular(Constant(0.3), q=q), T, mu)
    exact = regular_graph(T, mu, degree=q, wmf=0.3)
    names = [name for name in exact if name in found]
    assert len(names) == 7
    for name in names:
        assert_allclose(found[name], np.atleast_1d(exact[name]), atol=1e-6, err_msg=name)


def test_critical_temperature():
    exact = regular_graph(1, degree=[1, 2, 3, 10], wff=0.7).critical_T
    assert exact.values[:2].tolist() == [0, 0]
    for q in (3, 10):
        found = phases(regular(wff=Constant(0.7), q=q), [0.2, 5])["critical_T"]
        assert_allclose(found, [exact.sel(degree=q)], atol=1e-6)


def test_spinodals_are_the_printed_ones():
    T, q = np.array([0.2, 0.5, 0.7]), 4
    v = np.exp(1 / T) - (q / (q - 2)) ** 2
    w = T * np.log(q / (q - 2) + (q - 2) / (2 * (q - 1)) * (v + np.sqrt(v * np.expm1(1 / T)))) - 0.5
    reach = T * np.log(np.sinh((0.5 - w) / (2 * T)) / np.sinh((0.5 + w) / (2 * T))) + (q - 1) * w
    found = regular_graph([*T, 0.8], degree=q).spinodal_mu.transpose("spinodal", ...)
    assert_allclose(found[:, :3], [-2 + reach, -2 - reach])
    assert found[:, 3].isnull().all()


@pytest.mark.parametrize(("T", "mu"), [(1, -2), (0.9, -2.3), (0.6, -1.9)])
def test_width_at_small_disorder(T, mu):
    found = cavity(regular(Normal(0, 0.004), CutNormal(1, 0.003)), T, mu, tolerance=1e-9)
    exact = regular_graph(T, mu, degree=4, wmf_width=0.004, wff_width=0.003)
    assert_allclose(found["rho_std"], exact.rho_std, rtol=2e-3)


def test_transition_at_zero_temperature():
    exact = zero_temperature_transition(mean_degree=0.9 * 4 + 0.1 * 10)
    assert_allclose(cavity(binary(0.9), 0.05, [-4, 0])["transition_mu"], exact, atol=1e-8)


def test_bad_arguments_are_named():
    with pytest.raises(AnalysisError, match="temperature must be above 0"):
        regular_graph([0, 1], degree=4)


def test_a_tie_in_decimals_gives_the_thin_phase():
    exact = regular_graph(0.03, -0.15, degree=3, wff=0.1)  # 3 * 0.1 / 2 is not 0.15 in floats
    found = cavity(regular(wff=Constant(0.1), q=3), 0.03, -0.15)
    assert_allclose([exact.rho, found["rho"][0]], exact.transition_rho_low, atol=1e-6)
