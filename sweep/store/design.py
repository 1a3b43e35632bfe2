"""The layout that a run needs, alone or on top of what a store already holds."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from poresweep import registry
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.meaning import variant
from poresweep.sweep.study.runs import Run
from poresweep.variables import Dimension, Labelled, Padded, Variable


def design(run: Run, stored: Layout | None, generation: int, *, digests: bool = True) -> Layout:
    """The layout that holds a run's points, and those of a stored run with the same meaning.

    `generation` is that of the group in the store, and rises if the group has to be built anew.
    Without the `digests` of new variants, which are slow, the layout is good only for counting.
    """
    axes = {
        role: stored.axes[role].joined(axis) if stored else axis for role, axis in run.axes.items()
    }
    wanted = {role: axes[role].find(axis.values) for role, axis in run.axes.items()}
    # From here on, a value within rounding of a stored one is that one.
    run = replace(run, axes={r: replace(axes[r], values=axes[r].values[wanted[r]]) for r in axes})
    variables = dict(stored.variables) if stored else {}
    dimensions = dict(stored.dimensions) if stored else {}
    variants = dict(stored.variants) if stored else {}
    has_same_axes = stored and all(len(axes[role]) == len(stored.axes[role]) for role in axes)
    most_tasks = math.inf
    for point in run.variants():
        method, medium = run.method.at(point), run.medium.at(point)
        _add_variables(variables, method.variables(medium))
        _add_dimensions(dimensions, method.dimensions(medium))
        if digests and not has_same_axes:
            variants.setdefault(*variant(run, point))
        most_tasks = min(most_tasks, method.block(medium)[0])

    first = run.first_point
    method, medium = run.method.at(first), run.medium.at(first)
    whole = tuple(method.whole_axes())
    blocked = [role for role in method.block(medium)[1] if role in axes.keys() - run.varying]
    block = _block([len(axes[role]) for role in blocked], int(most_tasks))
    chunks = {role: len(axis) if role in whole else 1 for role, axis in axes.items()}
    chunks |= dict(zip(blocked, block, strict=True))
    if stored and has_same_axes:
        chunks = stored.chunks

    attributes = {
        "method": run.method.kind,
        "seed": run.seed,
        **run.tables(),
        **method.attributes(medium),
        **registry.run_attributes(run.extensions),
    }
    layout = Layout(
        axes=axes,
        chunks=chunks,
        whole=whole,
        wanted={role: positions.tolist() for role, positions in wanted.items()},
        dimensions=dimensions,
        variables=variables,
        meaning=stored.meaning if stored else run.meaning(first),
        variants=variants,
        fluid=run.fluid.meaning() if run.fluid else None,
        attributes=json.loads(json.dumps(attributes, sort_keys=True)),
        generation=generation,
    )
    if stored and _same_arrays(layout, stored):
        return layout
    return replace(layout, generation=generation + 1)


def _same_arrays(one: Layout, other: Layout) -> bool:
    def shapes(layout: Layout) -> list[object]:
        return [(array.name, array.extents) for array in layout.arrays()]

    return shapes(one) == shapes(other) and all(
        array.encode(values) == array.encode(others)
        for (array, values), (_, others) in zip(one.coordinates, other.coordinates, strict=True)
    )


def _add_variables(variables: dict[str, Variable], more: Iterable[Variable]) -> None:
    for variable in more:
        variables.setdefault(variable.name, variable)


def _add_dimensions(dimensions: dict[str, Dimension], more: Iterable[Dimension]) -> None:
    for new in more:
        match dimensions.setdefault(new.name, new), new:
            case Padded() as old, Padded(length=length):
                dimensions[new.name] = replace(old, length=max(old.length, length))
            case Labelled() as old, Labelled(labels=labels) if not set(labels) <= set(old.labels):
                union = np.union1d(old.labels, labels).tolist()
                dimensions[new.name] = replace(old, labels=tuple(union))


def _block(lengths: Sequence[int], room: int) -> tuple[int, ...]:
    """The block of at most `room` tasks that gives the fewest slices, longest on the first axes."""
    if not lengths:
        return ()
    blocks = (
        (extent, *_block(lengths[1:], room // extent))
        for extent in range(min(lengths[0], room), 0, -1)
    )
    return min(blocks, key=lambda b: math.prod(-(-n // c) for n, c in zip(lengths, b, strict=True)))
