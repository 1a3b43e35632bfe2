import json

import numpy as np
import pytest
from scipy import stats

from poresweep.kernels.samples.laws import Constant, Normal
from support.media import is_simple, medium, refusal

BINARY = {"4": "f", "10": "1 - f"}


def graph(f=0.77, **keys):
    return medium("random-graph", axes={"f": f}, **{"cells": 2000, "degrees": BINARY, **keys})


def test_sample_has_exact_counts_and_is_simple():
    sample = graph().sample(1, 0)
    assert sample.degree.tolist() == [4] * 1540 + [10] * 460
    assert is_simple(sample.bonds)
    assert (sample.wmf == 0).all()
    assert (sample.wff == 1).all()


@pytest.mark.parametrize(("f", "q"), [(0, 10), (1, 4)])
def test_a_share_may_be_zero(f, q):
    found = graph(f, wmf={"4": 1, "10": 2})
    assert found.degrees() == found.ensemble().degrees == [q]
    assert set(found.sample(1, 0).degree) == {q}


@pytest.mark.parametrize(
    ("degrees", "law"),
    [
        ({"law": "binomial", "n": 20, "p": 0.9}, stats.binom(20, 0.9)),
        ({"law": "binomial", "n": 1000, "p": 0.01}, stats.binom(1000, 0.01)),
        ({"law": "poisson", "mean": 3}, stats.poisson(3)),
        ({"law": "poisson", "mean": 0}, stats.poisson(0)),
        ({"values": [2, 0, 1, 1], "weights": [0.25] * 4}, stats.binom(2, 0.5)),
    ],
)
def test_degree_laws(degrees, law):
    found = graph(degrees=degrees)
    shares = [cells.share for cells in found.ensemble().classes]
    assert shares == pytest.approx(law.pmf(found.degrees()), abs=2e-12)
    counts = np.bincount(found.sample(1, 0).degree)
    assert counts == pytest.approx(2000 * law.pmf(range(len(counts))), abs=2)
    own = {cells.degree: cells.share * 2000 for cells in found.sample_ensemble(1, 0).classes}
    assert own == pytest.approx({q: n for q, n in enumerate(counts) if n})


@pytest.mark.parametrize("key", ["wmf", "wff"])
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("normal", stats.norm(0.3, 0.5)),
        ("exponential", stats.expon(-0.2, 0.5)),
        ("cut-normal", stats.truncnorm(-0.6, np.inf, 0.3, 0.5)),
    ],
)
def test_strengths_follow_their_laws(key, name, law):
    sample = graph(**{key: {"law": name, "mean": 0.3, "width": 0.5}}).sample(1, 0)
    assert stats.kstest(getattr(sample, key), law.cdf).pvalue > 1e-3


def test_wmf_by_degree():
    wmf = {"4": {"values": ["q", -1], "weights": [0.2, 0.8]}, "10": "(4 - q) * f"}
    sample = graph(wmf=wmf).sample(1, 0)
    assert set(sample.wmf[:1540]) == {4, -1}
    assert stats.binomtest(int(np.sum(sample.wmf == 4)), 1540, 0.2).pvalue > 1e-3
    assert sample.wmf[1540:] == pytest.approx(-6 * 0.77)


def test_zero_width_is_a_constant():
    ensemble = graph(wmf={"mean": 0, "width": "0.04 * (10 - q)"}).ensemble()
    assert [cells.wmf for cells in ensemble.classes] == [(Normal(0, 0.24),), (Constant(0),)]


def test_a_sweep_over_a_width_keeps_the_network_and_the_random_numbers():
    none, narrow, wide = (graph(wmf={"mean": 0, "width": w}).sample(1, 0) for w in (0, 1, 3))
    assert np.array_equal(none.bonds, wide.bonds)
    assert wide.wmf == pytest.approx(3 * narrow.wmf)


def test_seeds_replicas_and_keys_share_no_numbers():
    law = {"mean": 0, "width": 1}
    samples = [graph(wmf=law, wff=law).sample(*name) for name in [(1, 0), (1, 1), (0, 1), (2, 0)]]
    assert len({sample.bonds.tobytes() for sample in samples}) == 4
    numbers = np.concatenate([[*sample.wmf, *sample.wff] for sample in samples])
    assert len(set(numbers)) == len(numbers)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"degrees": {"10": 0.23, "4": 0.77, "7": 0}, "cells": 2e3}),
        ({}, {"degrees": {"values": [10, 4], "weights": [0.23, 0.77]}}),
        ({}, {"wmf": -0.0, "wff": {"mean": 1, "width": 0}, "rewire": False}),
        ({"degrees": 4}, {"degrees": {4: 1.0}}),
        ({"wmf": "(4 - q) * 5"}, {"wmf": {"10": -30, "4": 0}}),
        (
            {"wff": {"mean": 0.3, "width": 1}},
            {"wff": {"law": "normal", "width": 1, "mean": ".1*3"}},
        ),
        (
            {"wmf": {"values": [1, 2], "weights": [0.3, 0.7]}},
            {"wmf": {"law": "discrete", "values": [2, 5, 1], "weights": [0.7, 0, 0.3]}},
        ),
    ],
)
def test_spelling_changes_neither_meaning_nor_sample(one, other):
    one, other = graph(**one), graph(**other)
    assert json.dumps(one.meaning()) == json.dumps(other.meaning())
    assert one.ensemble() == other.ensemble()
    a, b = one.sample(1, 0), other.sample(1, 0)
    assert (a.digest, a.wmf.tobytes(), a.wff.tobytes()) == (
        b.digest,
        b.wmf.tobytes(),
        b.wff.tobytes(),
    )


def test_every_key_changes_the_meaning():
    changes = [{}, {"f": 0.7}, {"cells": 2002}, {"wmf": 1}, {"wff": 0}, {"rewire": True}]
    changes += [{"wmf": {"law": law, "mean": 1, "width": 1}} for law in ("normal", "cut-normal")]
    assert len({json.dumps(graph(**change).meaning()) for change in changes}) == len(changes)


def test_theory_needs_no_cells():
    assert medium("random-graph", degrees=4).mean_degree() == 4
    assert refusal("random-graph", degrees=4).startswith("cells: is missing")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cells": 0}, "cells: must be at least 1"),
        ({"cells": 1e12}, "cells: must be at most 100,000,000"),
        ({"cells": 1e8, "degrees": 100}, "cells: gives more than 500,000,000 bonds"),
        ({"cells": 11, "degrees": 3}, "cells: must be even"),
        ({"cells": 4}, "cells: no graph of 4 cells"),
        ({"degrees": {"4": 0.7, "10": 0.2}}, "degrees: the shares add up to 0.9"),
        ({"degrees": {"4": 1.2, "10": -0.2}}, "degrees.10: a share must be at least 0"),
        ({"degrees": {"4": 0.5, "04": 0.5}}, "degrees.04: this degree is given twice"),
        ({"degrees": {"-1": 1}}, "degrees.-1: is not a degree"),
        ({"degrees": 5000}, "degrees: a degree must be from 0 to 1,000"),
        ({"degrees": {}}, "degrees: is empty"),
        ({"degrees": {"law": "poison", "mean": 2}}, 'did you mean "poisson"'),
        ({"degrees": {"n": 2, "p": 0.5}}, "degrees.law: is missing"),
        ({"degrees": {"values": [1, 2], "weights": [1]}}, "degrees.weights: has 1 weights for 2"),
        ({"wmf": {"mean": 0, "width": "3 - q"}}, "wmf.width: must be at least 0, not -1"),
        ({"wmf": {"mean": 0, "widht": 1}}, 'wmf.widht: unknown key; did you mean "width"'),
        ({"wmf": {"law": ["normal"]}}, "wmf.law:"),
        ({"wmf": {"3": 1}}, "wmf: has no entry for the cells of degree 4"),
        ({"wmf": "1 / (q - 4)"}, "is not a finite number"),
        ({"wmf": "g"}, "uses g, which is not in [axes]"),
        ({"wmf": 1e20}, "wmf: reaches 1e+20"),
        ({"wff": "q"}, "only wmf may use q"),
        ({"wff": {"4": 1}}, "wff: can't be a table by degree"),
    ],
)
def test_bad_input_names_its_key(keys, message):
    assert message in refusal("random-graph", **{"cells": 100, "degrees": 4, **keys})
