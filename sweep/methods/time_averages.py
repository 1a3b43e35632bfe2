"""The means of observables over a chain's snapshots, with errors that allow for correlation.

A chain keeps two arrays for each variable, which are part of its checkpoint: the sums over blocks
of snapshots, and the least and the greatest value so far.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from poresweep.errors import BadKey, InputError, PoresweepError
from poresweep.kernels.arrays import Array, Bools, Floats
from poresweep.kernels.monte_carlo.correlation import noise_of
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.media.drawn import read_only
from poresweep.sweep.methods.contract import Shapes, check_variables
from poresweep.sweep.methods.observable import observable_named
from poresweep.variables import Dimension, Labelled, Variable
from poresweep.variables.common import with_error

Sums = dict[str, Array]

# A snapshot costs a call of Python. This many give an error of 3% of a variable's own spread.
_MOST_SNAPSHOTS = 1024
_MOST_BLOCKS = 128  # enough to estimate an error to a tenth; each takes 8 bytes a number
_DOUBLING_TAUS = 10.0  # the length of a run, in correlation times, whose error is doubled
_FEWEST_SNAPSHOTS = 10  # fewer say nothing of their own correlation
_TRIAL_FLIPS = 32  # cells that are flipped, in turn, to see how far a frozen value could move

# The keys in a checkpoint, which may never change.
_BLOCK_SUMS, _EXTREMES = "observed_{}_sums", "observed_{}_extremes"


def snapshot_interval(observations: int) -> int:
    """Return the number of a chain's observations from one snapshot to the next.

    It is odd, because on a tiny sample every other observation has its own parity of full cells.
    """
    interval = math.ceil(observations / _MOST_SNAPSHOTS)
    return interval if interval % 2 else interval + 1


class Observed:
    """What some observables declare for one medium."""

    def __init__(self, names: Sequence[str], medium: Medium) -> None:
        self.means: list[Variable] = []
        self.dimensions: list[Dimension] = []
        self.shapes: dict[str, tuple[int, ...]] = {}  # by variable
        self._observables = []
        for name in names:
            observable = observable_named(name)
            try:
                variables, dimensions = observable.variables(medium), observable.dimensions(medium)
                check_variables(variables, dimensions)
            except BadKey:  # the observable's own refusal
                raise
            except InputError as error:
                raise BadKey("observe", f'in "{name}", {error}') from None
            self._observables.append((observable, Shapes(variables, dimensions, {})))
            self.means += variables
            self.dimensions += dimensions
            lengths = {dimension.name: _length(dimension) for dimension in dimensions}
            self.shapes |= {v.name: tuple(lengths[dim] for dim in v.dims) for v in variables}

    @property
    def variables(self) -> list[Variable]:
        """The results: each mean, and its error."""
        return [variable for mean in self.means for variable in with_error(mean)]

    @property
    def bytes_a_chain(self) -> int:
        """The memory of the sums, with the copies that saving them and finding errors take."""
        return 4 * 8 * _MOST_BLOCKS * sum(math.prod(shape) for shape in self.shapes.values())

    def measure(self, sample: Sample, full: Bools) -> dict[str, Floats]:
        """Return every variable's value in one configuration."""
        values: dict[str, Floats] = {}
        for observable, shapes in self._observables:
            source = f"{type(observable).__name__}.measure"
            found = shapes.checked(observable.measure(sample, full.copy()), source)
            if missing := shapes.by_variable.keys() - found.keys():
                raise PoresweepError(f"{source} left out {min(missing)}; give it, if only as NaN")
            values |= found
        return values


def _length(dimension: Dimension) -> int:
    return len(dimension.labels) if isinstance(dimension, Labelled) else dimension.length


class SnapshotAverages:
    """It takes the snapshots of one sample's chains, each of which makes so many observations."""

    def __init__(self, observed: Observed, sample: Sample, observations: int) -> None:
        self.interval = snapshot_interval(observations)
        self._observed, self._sample = observed, read_only(sample)
        self._snapshots = observations // self.interval
        self._block_length = math.ceil(self._snapshots / _MOST_BLOCKS)
        self._blocks = math.ceil(self._snapshots / self._block_length)

    def sums_from(self, state: Mapping[str, Array]) -> Sums:
        """Return a copy of the sums in a chain's checkpoint, or empty ones if it has none."""
        sums = {}
        for name, shape in self._observed.shapes.items():
            sums[_BLOCK_SUMS.format(name)] = np.zeros((self._blocks, *shape))
            sums[_EXTREMES.format(name)] = np.stack([np.full(shape, x) for x in (np.inf, -np.inf)])
        if not any(key.startswith("observed_") for key in state):
            return sums
        if any(key not in state or state[key].shape != sums[key].shape for key in sums):
            raise PoresweepError(
                "an observable's variables have changed since the checkpoint; go back to the "
                "earlier version of its package, or pass --redo"
            )
        return {key: state[key].copy() for key in sums}

    def is_due(self, observations: int) -> bool:
        """Return whether a snapshot follows once a chain has made so many observations."""
        return observations % self.interval == 0

    def add(self, sums: Sums, observations: int, full: Bools) -> None:
        """Add the snapshot that follows so many observations to a chain's sums."""
        block = (observations // self.interval - 1) // self._block_length
        for name, value in self._observed.measure(self._sample, full).items():
            sums[_BLOCK_SUMS.format(name)][block] += value
            extremes = sums[_EXTREMES.format(name)]
            extremes[0] = np.minimum(extremes[0], value)
            extremes[1] = np.maximum(extremes[1], value)

    @np.errstate(invalid="ignore")  # an infinite value gives an error of NaN
    def results(self, sums: Sums, last: Bools) -> dict[str, Floats]:
        """Return each mean and its error, from a finished chain's sums and its last cells.

        A chain that rarely moves may just have missed one more excursion. So each error has a
        floor of one snapshot that differs by the range that was seen. For a value that never
        changed, the effect of flipping one cell stands in. If that is nothing too, the error is
        unknown, and NaN.
        """
        seen = {
            name: np.ptp(sums[_EXTREMES.format(name)], axis=0) for name in self._observed.shapes
        }
        if any((spread == 0).any() for spread in seen.values()):
            flipped = self._effects_of_a_flip(last)
            seen = {name: np.where(seen[name] == 0, flipped[name], seen[name]) for name in seen}

        results = {}
        for name, spread in seen.items():
            mean, noise = self._mean_and_noise(sums[_BLOCK_SUMS.format(name)])
            floor = np.where(spread > 0, math.sqrt(2) * spread / self._snapshots, np.nan)
            results[name], results[f"{name}_err"] = mean, np.sqrt(noise**2 + floor**2)
        return results

    def _mean_and_noise(self, block_sums: Floats) -> tuple[Floats, Floats]:
        """Return the mean, and its error from the scatter and the correlation of the blocks."""
        mean = block_sums.sum(axis=0) / self._snapshots
        if self._snapshots < _FEWEST_SNAPSHOTS:
            return mean, np.full(mean.shape, np.nan)
        edges = np.minimum(self._block_length * np.arange(self._blocks + 1), self._snapshots)
        # Each block's share of the error of the mean.
        shares = (block_sums - np.multiply.outer(np.diff(edges), mean)) / self._snapshots
        noise = noise_of(shares.reshape(self._blocks, -1).T)
        # A short run's estimate is uncertain, and more often low than high.
        widening = 1 + _DOUBLING_TAUS / noise.length_in_taus
        return mean, (widening * np.sqrt(noise.variance_of_sum)).reshape(mean.shape)

    def _effects_of_a_flip(self, full: Bools) -> dict[str, Floats]:
        """Return the most that each value changes when one of some evenly spread cells flips."""
        before = self._observed.measure(self._sample, full)
        effects = {name: np.zeros_like(value) for name, value in before.items()}
        for cell in np.unique(np.linspace(0, len(full) - 1, _TRIAL_FLIPS).round().astype(int)):
            flipped = full.copy()
            flipped[cell] = not full[cell]
            for name, value in self._observed.measure(self._sample, flipped).items():
                effects[name] = np.fmax(effects[name], np.abs(value - before[name]))
        return effects
