"""Run a method that takes all of μ on a sample that a test has built."""

from dataclasses import dataclass

import numpy as np

from poresweep.kernels.samples.sample import Sample
from support.slices import BareSlice, finish


@dataclass
class GivenSample:
    given: Sample

    def sample(self, seed, replica):
        return self.given

    def degrees(self):
        return np.unique(self.given.degree).tolist()


def slice_of(sample, mu, states=None, **task):
    return BareSlice(GivenSample(sample), [{"replica": 0, **task}], {"mu": mu}, states)


def isotherm(method, sample, mu, **task):
    (results,) = finish(method.compute(slice_of(sample, mu, **task)))
    return results


def resumed_from_every_pause(method, sample, mu, **task):
    pauses = method.compute(slice_of(sample, mu, **task))
    for states in [pause.save() for pause in pauses]:
        yield isotherm(method, sample, mu, states=states, **task)


def graph(bonds, wmf, wff=1.0, **more):
    bonds = np.array(bonds, np.int32).reshape(-1, 2)
    return Sample(np.array(wmf, float), bonds, np.full(len(bonds), wff, float), **more)
