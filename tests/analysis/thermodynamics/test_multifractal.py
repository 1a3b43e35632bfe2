from functools import reduce

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from poresweep.analysis.thermodynamics.multifractal import multifractal_spectrum
from poresweep.errors import AnalysisError

ORDERS = np.arange(-4.0, 5)


def cascade(parts, levels):
    return xr.DataArray(reduce(np.kron, [np.array(parts)] * levels), dims="rho_cell")


@pytest.mark.parametrize(
    ("parts", "levels"), [([0.3, 0.7], 14), ([0.5, 0, 0.5], 10), ([0.25, 0, 0.75], 10)]
)
def test_cascades_have_their_known_spectrum(parts, levels):
    found = multifractal_spectrum(cascade(parts, levels), orders=ORDERS, boxes=(12, 1000))
    p = np.array([part for part in parts if part])
    powers = p ** ORDERS[:, None]
    tau = -np.log(powers.sum(axis=1)) / np.log(len(parts))
    alpha = -(powers @ np.log(p)) / powers.sum(axis=1) / np.log(len(parts))
    dimension = np.divide(tau, ORDERS - 1, out=alpha.copy(), where=ORDERS != 1)
    assert_allclose(found.dimension, dimension, atol=0.04)
    assert_allclose(found.singularity, alpha, atol=0.06)
    assert_allclose(found.singularity_dimension, ORDERS * alpha - tau, atol=0.2)


def test_a_uniform_measure_is_compact_and_a_missing_one_is_nan():
    pdf = xr.DataArray([np.ones(200), np.full(200, np.nan)], dims=("branch", "rho_cell"))
    found = multifractal_spectrum(pdf.chunk(branch=1))
    assert found.chunks
    assert_allclose(found.dimension[0], 1)
    assert found.dimension[1].isnull().all()


def test_too_few_bins_are_refused():
    with pytest.raises(AnalysisError, match="bins to 96"):
        multifractal_spectrum(cascade([0.3, 0.7], 5))


def test_a_measure_narrower_than_the_boxes_has_no_spectrum():
    pdf = xr.DataArray(np.zeros(200), dims="rho_cell")
    pdf[90:92] = 1
    assert multifractal_spectrum(pdf).dimension.isnull().all()
