"""The time left, on an imagined clock."""

import pytest

from poresweep.sweep.methods.base import Cost
from poresweep.sweep.scheduling.forecast import Forecast
from poresweep.sweep.scheduling.messages import Report
from poresweep.sweep.survey import Order


def order(seconds):
    return Order("run", (0,), None, 1, Cost(seconds, 0), (), 0.0, False)


@pytest.mark.parametrize(
    ("estimate", "computing", "writing"),
    [(1e-4, 1e-4, 0.01), (1e-4, 5e-3, 0.01), (1e-4, 1e-4, 1.0), (100, 300, 0.01)],
    ids=["small slices", "a wrong estimate", "a slow disk", "a slow CPU"],
)
def test_the_time_left_is_right_after_a_few_slices(estimate, computing, writing):
    forecast, now = Forecast([order(estimate)] * 5000, 1), 0.0
    for compiling in [8.0] + [0.0] * 19:
        forecast.began(0, order(estimate), now)
        forecast.moved(0, 0.0, now + compiling)
        now += compiling + computing + writing
        forecast.ended(0, Report(finished=True, seconds=compiling + computing), now)
    assert forecast.seconds_left(now)[0] == pytest.approx(4980 * (computing + writing), rel=0.1)
    assert forecast.fraction() == pytest.approx(20 / 5000)


def test_a_long_slice_is_judged_while_it_runs():
    forecast = Forecast([order(1000)] * 2, 2)
    for rank in range(2):
        forecast.began(rank, order(1000), 0)
        forecast.moved(rank, 0.1, 300)
    assert forecast.seconds_left(300) == pytest.approx((2700, 5400), rel=0.05)
