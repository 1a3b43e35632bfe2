"""Infinite random graphs for the tests of the theory: the paper's, and random ones."""

from dataclasses import dataclass
from math import comb

import numpy as np

from poresweep.kernels.samples.ensemble import CellClass, Ensemble
from poresweep.kernels.samples.laws import Constant, CutNormal, Discrete, Exponential, Normal
from poresweep.sweep.methods.graph_theory.cavity import Cavity
from poresweep.sweep.methods.graph_theory.phases import Phases
from support.slices import BareSlice, finish

ZERO, ONE = Constant(0.0), Constant(1.0)


def graph(shares, wmf=lambda q: ZERO, wff=ONE):
    return Ensemble(tuple(CellClass(share, (q,), (wmf(q),)) for q, share in shares.items()), (wff,))


def binary(f):
    return graph({4: f, 10: 1 - f})


def regular(wmf=ZERO, wff=ONE, q=4):
    return graph({q: 1.0}, lambda q: wmf, wff)


def binomial(n, p):
    return {k: comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)}


def sba15(micropores, horizontal, mean, width, ends):
    """`ends` is the share of the cells that have one vertical bond."""
    classes = tuple(
        CellClass(share * chance, (vertical, k), (Normal(mean, width),) * (6 - k))
        for vertical, share in ((1, ends), (2, 1 - ends))
        for k, chance in binomial(6, micropores).items()
    )
    return Ensemble(classes, (ONE, Constant(horizontal)))


def discrete(values, weights):
    order = np.argsort(values)
    weights = np.asarray(weights, dtype=float)[order]
    return Discrete(tuple(np.asarray(values, dtype=float)[order]), tuple(weights / weights.sum()))


def random_ensemble(rng):
    """One or two types of bond, cells of degree 0 and up, and every law."""

    def wmf():
        mean, width = rng.normal(0, 0.7), 10 ** rng.uniform(-1.7, -0.2)
        atoms = discrete(rng.normal(mean, width, 3), rng.uniform(0.1, 1, 3))
        laws = [ZERO, Constant(mean), Normal(mean, width), Exponential(mean, width), atoms]
        return laws[rng.integers(len(laws))]

    def wff():
        atoms = discrete(rng.uniform(0, 1.2, 3), rng.uniform(0.1, 1, 3))
        laws = [ONE, Constant(rng.uniform(0.1, 1)), CutNormal(0.8, rng.uniform(0.02, 0.2)), atoms]
        return laws[rng.integers(len(laws))]

    types = rng.integers(1, 3)
    classes = tuple(
        CellClass(
            share,
            tuple(rng.integers(0, 11 // types, types).tolist()),
            tuple(wmf() for _ in range(rng.integers(3))),
        )
        for share in rng.dirichlet(np.ones(rng.integers(1, 5))).tolist()
    )
    return Ensemble(classes, tuple(wff() for _ in range(types)))


@dataclass
class EnsembleMedium:
    """As much of a medium as the theory needs."""

    given: Ensemble
    model_fields = ("wmf", "wff")

    def ensemble(self):
        return self.given

    def degrees(self):
        return self.given.degrees

    def has_volumes(self):
        return False


def _results(method, work):
    (results,) = finish(method.compute(work))
    if isinstance(results, Exception):
        raise results
    return results


def cavity(ensemble, T, mu, **settings):
    work = BareSlice(EnsembleMedium(ensemble), [{"T": T}], {"mu": np.atleast_1d(mu)})
    return _results(Cavity.read(settings), work)


def phases(ensemble, T):
    return _results(Phases.read({}), BareSlice(EnsembleMedium(ensemble), [{}], {"T": T}))


def solve_for(ensemble_at, T, x):
    work = BareSlice(lambda x: EnsembleMedium(ensemble_at(x)), [{}], {"T": T, "x": x})
    return _results(Phases.read({"solve_for": "x"}), work)
