"""The temperature above which a sample forgets its state quickly, at every μ."""

import numpy as np

from poresweep.kernels.arrays import Bools, Floats
from poresweep.kernels.heat_bath.isotherms import SIDE_BY_SIDE, Isotherms
from poresweep.kernels.heat_bath.layout import Layout
from poresweep.kernels.samples.sample import Sample

_SWEEPS = 256
_LEAST_RATIO = 1.5  # of a ladder's top to its bottom


def top_of_ladder(sample: Sample, T: float, stream: int) -> float:
    """Return about the lowest temperature above T at which heat-bath chains meet at every μ."""
    layout, lowest = Layout.of(sample), _LEAST_RATIO * T
    # Mean-field theory's critical point is a quarter of a cell's bonds, and far above the true one.
    guess = max(lowest, sample.wff.sum() / sample.cells / 8)
    trials = guess * 2.0 ** np.arange(SIDE_BY_SIDE)
    while not (met := _meet(layout, trials, stream)).any():
        trials = trials * 2**SIDE_BY_SIDE
    high = trials[met.argmax()]
    if high == lowest:
        return float(high)
    low = lowest if high == guess else high / 2
    trials = np.geomspace(low, high, SIDE_BY_SIDE + 2)[1:-1]
    return float(trials[_meet(layout, trials, stream)].min(initial=high))


def _meet(layout: Layout, T: Floats, stream: int) -> Bools:
    """Tell at which temperatures the thresholds from empty and from full become identical."""
    chains = Isotherms(layout, T, np.zeros((len(T), 1)), np.full(len(T), stream, np.uint64))
    chains.run(_SWEEPS)
    return np.array([np.array_equal(*chains.state(k)) for k in range(len(T))])
