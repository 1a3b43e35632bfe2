"""Values on which two other cavity solvers agree: to 1e-6, and critical densities to 1e-5."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from poresweep.kernels.samples.laws import Constant, CutNormal, Exponential, Normal
from support.ensembles import (
    ZERO,
    binary,
    binomial,
    cavity,
    graph,
    phases,
    regular,
    sba15,
    solve_for,
)

F77 = binary(0.77)
FIG9A = graph({3: 0.666, 4: 0.334}, lambda q: Constant((4 - q) * 5.0))
FIG9B = graph(binomial(20, 0.9), lambda q: Constant((20 - q) * 20.0))
FIG12 = graph(
    {4: 0.77, 10: 0.23}, lambda q: Normal(0, 0.24) if q == 4 else ZERO, CutNormal(1, 0.04)
)


def fig14(ends, micropores=0.2):
    return sba15(micropores, 0.1, 0.2, 0.04, ends)


def fig15(ends, micropores=0.2):
    return sba15(micropores, 1.0, 1.0, 0.2, ends)


def normal(width):
    return regular(Normal(0, width) if width else ZERO)


def close(found, expected, tolerance=1e-6):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("ensemble", "T", "mu", "rho", "f"),
    [
        (F77, 1.5, -4.5, 0.06524181, -0.08459531),
        (F77, 1.5, -3.5, 0.26356290, -0.20938154),
        (F77, 1.5, -2.8, 0.55922801, -0.51268257),
        (F77, 1.5, -2.0, 0.74530433, -1.03986321),
        (FIG12, 1.0, -3.6, 0.03838867, -0.03224653),
        (FIG12, 1.0, -2.8, 0.57399177, -0.24708902),
        (fig14(0.04), 0.5, -2.5, 0.09088870, -0.03421478),
        (fig14(0.04), 0.5, -2.0, 0.50062513, -0.15542299),
        (fig14(0.04), 0.5, -1.5, 0.90934868, -0.53551864),
        (fig14(0), 0.5, -2.5, 0.09231770, -0.03449463),
        (fig14(0), 0.5, -2.0, 0.52009958, -0.15950783),
        (fig14(0), 0.2, -2.0, 0.70845538, -0.02741473),
        (fig15(0.04), 1.0, -7.0, 0.22291544, -0.20475455),
        (fig15(0.04), 1.0, -6.25, 0.52071641, -0.46903929),
        (fig15(0.04), 1.0, -5.5, 0.84857292, -1.00025779),
        (fig15(0), 1.0, -7.0, 0.22514416, -0.20587452),
        (fig15(0), 1.0, -6.25, 0.53018032, -0.47401293),
        (fig15(0), 0.5, -6.25, 0.54959638, -0.21345296),
    ],
)
def test_states(ensemble, T, mu, rho, f):
    found = cavity(ensemble, T, mu)
    close([found["rho"][0], found["free_energy"][0], found["converged"][0]], [rho, f, 1])


def test_three_phases_at_one_point():
    found = cavity(F77, 0.1, -2.8)
    close(found["branch_rho"], [[0, 0.44143127, 0.99999296]])
    close(found["branch_free_energy"], [[0, 0.06506399, 0.10999943]])
    close(found["branch_rho_q"][0, 1], [0.28413608, 0.96802822])
    assert found["stable_branch"] == 0
    assert found["rho"] == pytest.approx(6.9144e-13, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("width", "rho_std", "f"),
    [
        (0.3, 0.0824302, -0.26610051),
        (0.6, 0.1518955, -0.29777805),
        (1.2, 0.2478450, -0.40873400),
        (2.4, 0.3446266, -0.74182494),
    ],
)
def test_widths(width, rho_std, f):
    found = cavity(normal(width), 1.0, -2)
    close([found[name][0] for name in ("rho", "rho_std", "free_energy")], [0.5, rho_std, f])


@pytest.mark.parametrize(
    ("ensemble", "T", "expected"),
    [
        (F77, 1.0, [[-3.19439413, 0.08412501, 0.35298074]]),
        (F77, 0.5, [[-2.83400434, 0.00394503, 0.49862684]]),
        (F77, 0.2, [[-2.69437982, 0.00000141, 0.63399731], [-2.68260802, 0.67383326, 0.99779942]]),
        (FIG9A, 0.05, [[-6.08147491, 0.0, 0.09903590], [-2.91676066, 0.97344225, 1.0]]),
        (FIG9B, 0.05, [[-33.60231951, 0.68685531, 0.84818144], [-18.39145869, 0.93983087, 1.0]]),
        (fig14(0), 0.05, [[-2.01703339, 0.16291366, 0.99651640]]),
        (fig15(0), 0.1, [[-6.31390596, 0.38311250, 0.99881842]]),
    ],
)
def test_transitions(ensemble, T, expected):
    found = cavity(ensemble, T, [-500, 10])
    close(np.transpose([found[f"transition_{x}"] for x in ("mu", "rho_low", "rho_high")]), expected)
    assert found["transition_converged"].all()


def test_a_crossing_of_metastable_phases_is_no_transition():
    close(cavity(F77, 0.1, [-6, 0])["transition_mu"], [-2.69000017])


@pytest.mark.parametrize(
    ("T", "expected"),
    [
        (0.5, [-2.2874202, -3.0188507]),
        (0.2, [-1.5494035, -2.8919623, -2.6686210, -2.7335617]),
        (0.1, [-1.2755174, -2.8665304, -2.6843927, -2.8648369]),
    ],
)
def test_spinodals(T, expected):
    found = cavity(F77, T, [-6, 0])
    close(found["spinodal_mu"], expected)
    assert found["spinodal_converged"].all()


@pytest.mark.parametrize(
    ("ensemble", "expected"),
    [
        (F77, [[1.1606785, -3.3094295, 0.2125933], [0.2968499, -2.6321110, 0.9105226]]),
        (binary(0.7), [[1.3322707, -3.6052965, 0.2455225], [0.2120772, -2.7620800, 0.966229]]),
        (binary(0.95), [[0.6040137, -2.1978877, 0.1456024], [0.6058435, -2.1678402, 0.6031579]]),
        (normal(0), [[0.7213475, -2, 0.5]]),
        (normal(0.25), [[0.6902299, -2, 0.5]]),
        (normal(0.5), [[0.5957857, -2, 0.5]]),
        (normal(0.75), [[0.4158098, -2, 0.5]]),
        (normal(0.9), [[0.1693444, -2, 0.5]]),
        (regular(Exponential(0, 0.5)), [[0.6234305, -1.9732602, 0.549283]]),
        (regular(wff=CutNormal(1, 0.3)), [[0.6525615, -2.0388229, 0.42413]]),
        (fig14(0.04), [[0.1099141, -1.9987523, 0.63678]]),
        (fig14(0), [[0.1583295, -2.0083062, 0.71355]]),
        (fig15(0.04), [[0.3568377, -6.2176849, 0.79410]]),
        (fig15(0), [[0.384637, -6.229810, 0.79955]]),
    ],
)
def test_critical_points(ensemble, expected):
    found, (T, mu, rho) = phases(ensemble, [0.1, 3]), np.transpose(expected)
    close([found["critical_T"], found["critical_mu"]], [T, mu], 1e-5)
    close(found["critical_rho"], rho, 1e-3)
    assert found["critical_stable"].all()
    assert found["converged"]


def test_triple_point():
    found = phases(F77, [0.1, 3])
    close([found["triple_T"], found["triple_mu"]], [[0.1787655], [-2.6901177]], 1e-5)
    close(found["triple_rho"], [[0.0000003, 0.6530777, 0.9990999]], 1e-5)


def test_critical_end_point():
    found = solve_for(binary, [0.3, 1], [0.9, 1])
    end = [found[f"end_{x}"] for x in ("x", "T", "mu", "rho_other")]
    close(end, [[0.956963], [0.586107], [-2.148255], [0.818179]], 1e-5)
    close(found["end_rho"], [0.156563], 1e-3)


@pytest.mark.parametrize(
    ("ensemble_at", "ends", "T", "expected"),
    [
        (normal, [0, 1.2], 0.4, 0.765206),
        (normal, [0.5, 1.2], 0.1, 0.913434),
        (normal, [0.5, 1.2], 0.05, 0.917627),
        (normal, [0.8, 1], 0.025, 0.918470),
        (lambda p: fig14(0.04, p), [0, 0.3], 0.05, 0.166510),
        (lambda p: fig14(0.04, p), [0.1, 0.2], 0.025, 0.162415),
        (lambda p: fig15(0.04, p), [0.1, 0.2], 0.05, 0.140345),
        (lambda p: fig15(0.04, p), [0.1, 0.2], 0.025, 0.139924),
    ],
)
def test_the_value_at_which_a_temperature_is_critical(ensemble_at, ends, T, expected):
    found = solve_for(ensemble_at, [T], ends)
    close(found["critical_x"], [[expected]], 1e-5)
    assert found["converged_x"].all()
