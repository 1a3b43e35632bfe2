"""A slice as a method sees it: its tasks, and what they share."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from poresweep.kernels.arrays import Bools, Floats
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.base import Method, State, Task, task_generator
from poresweep.sweep.store.arrays import Index
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.writer import Offset
from poresweep.sweep.study.runs import Point, Run


def draw_sample(medium: Medium, seed: int, replica: int) -> Sample:
    return medium.sample(seed, replica)


def no_states(points: Sequence[Point]) -> Sequence[State | None]:
    return [None] * len(points)


@dataclass(frozen=True)
class SliceTasks:
    """Some tasks of one slice. This is the `Slice` of `methods.base`."""

    run: Run
    layout: Layout
    index: Index
    chosen: Bools  # by position in the slice; whole axes have length 1
    samples: Callable[[Medium, int, int], Sample] = draw_sample
    states: Callable[[Sequence[Point]], Sequence[State | None]] = no_states

    @property
    def seed(self) -> int:
        return self.run.seed

    @cached_property
    def offsets(self) -> list[Offset]:
        return [tuple(offset) for offset in np.argwhere(self.chosen).tolist()]

    @cached_property
    def _values(self) -> dict[str, list[Any]]:
        """The slice's values along each axis; of a whole axis, the first."""
        return {
            role: axis.values[i * self.layout.chunks[role] :][:length].tolist()
            for (role, axis), i, length in zip(
                self.layout.axes.items(), self.index, self.chosen.shape, strict=True
            )
        }

    @cached_property
    def points(self) -> list[Point]:
        """The tasks by their stored values, under which they are saved and reported."""
        axes = {r: values for r, values in self._values.items() if r not in self.layout.whole}
        chosen = itertools.compress(itertools.product(*axes.values()), self.chosen.flat)
        return [dict(zip(axes, values, strict=False)) for values in chosen]

    @cached_property
    def tasks(self) -> Sequence[Task]:
        """The tasks as a method sees them: with μ for a pressure, and without the axes of text."""
        tasks = self.points
        if hidden := self.run.text_axes:
            tasks = [{role: task[role] for role in task if role not in hidden} for task in tasks]
        if self.run.by_pressure and "mu" not in self.layout.whole:
            tasks = [{**task, "mu": float(self.run.mu(task["mu"], task["T"]))} for task in tasks]
        return tasks

    @cached_property
    def corner(self) -> dict[str, Any]:
        """A point of the slice that the study has checked."""
        layout = self.layout
        corner = {role: values[0] for role, values in self._values.items()}
        return corner | {r: layout.axes[r].values[layout.wanted[r][0]].item() for r in layout.whole}

    @property
    def method(self) -> Method:
        return self.run.method.at(self.corner)

    def whole(self, axis: str) -> Floats:
        values = self.layout.axes[axis].values
        return self.run.mu(values, self.corner.get("T")) if axis == "mu" else values

    def medium(self, task: Task | None = None, /, **axes: float) -> Medium:
        return self.run.medium.at({**self.corner, **(task or {}), **axes})

    def sample(self, task: Task | None = None, /) -> Sample:
        return self.samples(self.medium(task), self.seed, (task or self.corner).get("replica", 0))

    def random(self, task: Task, /, *labels: int | str) -> np.random.Generator:
        return task_generator(self.seed, task, labels)

    def saved(self) -> Sequence[State | None]:
        return self.states(self.points)

    def halves(self) -> list[Bools]:
        """Two choices that share these tasks between them."""
        rank = self.chosen.cumsum().reshape(self.chosen.shape)
        first = rank <= len(self.points) // 2
        return [self.chosen & first, self.chosen & ~first]
