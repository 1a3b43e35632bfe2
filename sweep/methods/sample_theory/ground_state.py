"""`ground-state`: the exact equilibrium isotherm of a sample at T = 0."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array
from poresweep.kernels.sample_theory import min_cut
from poresweep.sweep.media.base import Medium
from poresweep.sweep.media.structured import Structured
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.base import Computation, Cost, Pause, Slice, State
from poresweep.sweep.methods.sample_theory.base import SampleTheory, checkpoint, stacked

_LOWEST_QUANTILE = np.array([2.0**-53])  # that a sample can draw
_SECONDS_AN_ENTRY = 1e-6  # of cells and ends of bonds, in one halving of the range of μ


class GroundState(SampleTheory):
    """Where ground states tie, it gives the emptiest."""

    needs: ClassVar[tuple[str, ...]] = ("mu",)
    takes_zero_temperature: ClassVar[bool] = True

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        ensemble = medium.ensemble()
        for kind, law in enumerate(ensemble.wff):
            least = law.quantile(_LOWEST_QUANTILE)[0]
            if least < 0 and any(cells.bonds[kind] for cells in ensemble.classes):
                key = medium.bond_strengths()[kind][0] if isinstance(medium, Structured) else "wff"
                raise _repulsion(key, least)

    def attributes(self, medium: Medium) -> Mapping[str, Any]:
        return {"ties": "the emptiest ground state"}

    def cost(self, work: Slice) -> Cost:
        medium = work.medium()
        entries = medium.cell_count() * (1 + medium.mean_degree())
        seconds = _SECONDS_AN_ENTRY * entries * np.log2(1 + len(work.whole("mu")))
        rough = "a cut can take 10 times longer when large clusters are close to filling"
        memory = footprint.with_sample(medium, 350, 360, self.result_bytes(work))
        return Cost(float(seconds), memory, rough)

    def compute(self, work: Slice) -> Computation:
        sample, degrees, mu = work.sample(), work.medium().degrees(), work.whole("mu")
        if (least := sample.wff.min(initial=0.0)) < 0:
            return [_repulsion("wff", least)]
        earliest = np.zeros(sample.cells, np.int32)
        latest = np.full(sample.cells, len(mu), np.int32)
        if saved := checkpoint(work):
            earliest[:], latest[:] = saved["earliest"], saved["latest"]

        def save() -> list[State]:
            return [{"grid": mu, "earliest": earliest.copy(), "latest": latest.copy()}]

        for _ in min_cut.narrow(sample, mu, earliest, latest):
            halvings_left = np.log2(1 + latest - earliest).mean()
            yield Pause(float(1 - halvings_left / np.log2(1 + len(mu))), save)
        rows = []
        for index in range(len(mu)):
            rows.append(self.densities(sample, degrees, (latest <= index).astype(float)))
            yield Pause(1.0, save)
        return [
            stacked(rows) | self.positions(sample) | {"energy": min_cut.energy(sample, mu, latest)}
        ]


def _repulsion(key: str, least: float) -> BadKey:
    return BadKey(
        f"medium.{key}",
        f"can be negative (down to {least:.3g}), and ground-state is exact only when every bond "
        'attracts; keep it at 0 or above, as with law = "cut-normal"',
    )
