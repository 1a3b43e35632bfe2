import numpy as np
import pytest
from scipy import stats

from poresweep.kernels.samples import laws, streams


def test_a_stream_is_named_by_values_not_by_their_spelling():
    assert streams.key(3, {"a": 0.3, "b": -0.0}) == streams.key(3.0, {"b": 0, "a": 0.1 + 0.2})
    names = [(1, 2), (2, 1), (12,), ("1", 2), ([1, 2],), (2**60,), (2**60 + 1,), (1.0000001, 2)]
    assert len({streams.key(*name) for name in names}) == len(names)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (laws.Normal(1, 2), stats.norm(1, 2)),
        (laws.Exponential(1, 2), stats.expon(-1, 2)),
        (laws.CutNormal(1, 2), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (laws.CutNormal(-20, 1), stats.truncnorm(20, np.inf, -20, 1)),
        (laws.Discrete((1, 4), (0.3, 0.7)), stats.rv_discrete(values=((1, 4), (0.3, 0.7)))),
    ],
)
def test_laws_agree_with_scipy(law, reference):
    u = streams.uniform(streams.key("laws"), 200)
    np.testing.assert_allclose(law.quantile(u), reference.ppf(u), atol=1e-10)
    assert law.expectation() == pytest.approx(reference.mean(), abs=1e-9)
