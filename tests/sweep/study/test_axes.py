import numpy as np
import pytest

from poresweep.errors import InputError
from poresweep.sweep.durations import parse_duration
from poresweep.sweep.expressions import parse
from poresweep.sweep.study.axes import read_axis


def test_a_range_holds_the_numbers_that_people_type():
    values = read_axis("mu", {"from": -6, "to": 0, "step": 0.05}).values
    assert values.tolist() == [float(f"{i * 5 - 600}e-2") for i in range(121)]


@pytest.mark.parametrize(
    ("entry", "values"),
    [
        ({"from": 1, "to": -1, "step": 1}, [-1, 0, 1]),
        ({"from": 1, "to": -1, "step": -1}, [-1, 0, 1]),
        ({"from": -1, "to": 2, "count": 4}, [-1, 0, 1, 2]),
        ({"from": 0, "to": 1, "count": 4}, [0, 0.333333333333, 0.666666666667, 1]),
        ({"from": 1e-8, "to": 1e-5, "count": 4, "log": True}, [1e-8, 1e-7, 1e-6, 1e-5]),
        ({"from": 2, "to": 2, "step": 1}, [2]),
        ({"from": 1e6, "to": 1e6, "count": 1}, [1e6]),
        ({"from": -3.35, "to": -3.3499, "count": 3}, [-3.35, -3.34995, -3.3499]),
        ({"from": 1e6, "to": 1_000_002, "step": 1}, [1e6, 1_000_001, 1_000_002]),
        ({"from": -0.1, "to": 0.2, "count": 4}, [-0.1, 0, 0.1, 0.2]),
        ([3, {"from": 0, "to": 1, "step": 0.5}, 1, 0.1 + 0.4], [0, 0.5, 1, 3]),
        (["1/4", 0.1 + 0.2, 0.3], [0.25, 0.3]),
    ],
)
def test_lists_and_ranges(entry, values):
    axis = read_axis("x", entry)
    assert axis.values.tolist() == values
    assert axis.is_dimension


def test_a_mu_within_rounding_of_zero_is_zero():
    crossing = np.arange(-1, 1, 0.1)[10].item()
    assert crossing != 0
    assert read_axis("mu", [crossing, 0, 1e-9]).values.tolist() == [0, 1e-9]
    assert read_axis("rate", [1e-17, 0]).values.tolist() == [0, 1e-17]


def test_beta_is_kept_as_given():
    axis = read_axis("beta", [2, 49, 15])
    assert axis.beta.tolist() == [49, 15, 2]  # 1 / (1 / 49) is not 49
    assert axis.values.tolist() == [1 / 49, 1 / 15, 1 / 2]


def test_a_value_within_rounding_is_the_stored_one():
    axis = read_axis("x", [1e-9, 0.3, 1 / 3])
    assert axis.find([0.1 + 0.2, 0.333333333333, 0.3333, 2e-9, 0]).tolist() == [1, 2, -1, -1, -1]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - f", 0.75),
        ("-f**2", -1 / 16),
        ("2^3*f", 2),
        ("max(f, 1e-1) − 1", -0.75),
        ("1_000", 1e3),
    ],
)
def test_expressions(text, value):
    assert parse(text)({"f": 0.25}) == value


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "f.real", "[1]", "f if f else 1", "0,5", "", "9**9**9", "1/0", "1j"],
)
def test_only_finite_arithmetic_is_an_expression(text):
    with pytest.raises(InputError):
        parse(text)({"f": np.float64(1)})


def test_a_deep_expression_is_refused():
    with pytest.raises(InputError):
        parse("-" * 490 + "1")


def test_spelling_does_not_change_an_expression():
    assert parse("(1-f)*1e3").text == parse(" ( 1.0 - f ) * 1_000").text != parse("1-f*1e3").text


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "90": 5400,
        "1:30": 90,
        "4:00:00": 14400,
        "2-12": 216000,
        "1-0:30": 88200,
        "1-0:0:5": 86405,
        "3h": 10800,
        "1h 30m": 5400,
        "0.5s": 0.5,
    }.items(),
)
def test_lengths_of_time(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "0", "-5", "1.5", "3 hours and a bit", "1:2:3:4"])
def test_bad_lengths_of_time(text):
    with pytest.raises(InputError, match="length of time"):
        parse_duration(text)
