import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from poresweep import analysis, sweep
from poresweep.analysis.diagrams.phase_lines import critical_lines, zero_temperature_limit

T = np.array([0.02, 0.03, 0.045, 0.0675, 0.4])


def test_lines_keep_their_identity(tmp_path):
    study = {
        "axes": {"T": [0.35, 0.5, 1.1], "f": [0.75, 0.85, 0.94, 0.955, 0.99]},
        "medium": {"kind": "random-graph", "cells": 1000, "degrees": {"4": "f", "10": "1 - f"}},
        "runs": {"points": {"method": "phases", "solve_for": "f"}},
    }
    sweep.run(study, tmp_path / "a.zarr")
    ds = analysis.open_run(tmp_path / "a.zarr", "points")
    lines = critical_lines(ds, along="f").compute().dropna("critical", how="all")
    thin, dense = lines.critical_T.transpose("critical", "f").values
    assert np.isfinite(thin).tolist() == [False, True, True, True, False]
    assert np.isfinite(dense).tolist() == [False, True, True, True, True]
    assert thin[2] > dense[2]
    assert thin[3] < dense[3]
    solved = critical_lines(ds, along="temperature").compute().dropna("critical", how="all")
    assert solved.critical_f.notnull().values.tolist() == [[1, 0], [1, 0], [0, 1]]
    assert_allclose(ds.end_f[0], 0.956963, atol=1e-5)
    with pytest.raises(analysis.AnalysisError, match="along='g'"):
        critical_lines(ds, along="g")


@pytest.mark.parametrize(
    "approach", [T, T**2, np.sin(9 * T), T * np.log(T) / 5, np.exp(-0.1 / T), T**1.5]
)
def test_the_error_of_a_limit_covers_it(approach):
    found = zero_temperature_limit(xr.DataArray(0.7 + approach, {"temperature": T}))
    assert abs(found.limit - 0.7) <= found.error + 1e-12
    assert found.error < 2 * abs(approach[3])


def test_two_temperatures_give_no_limit():
    values = xr.DataArray([1, np.nan, np.nan, 2, np.nan], {"temperature": T})
    assert zero_temperature_limit(values).limit.isnull()
