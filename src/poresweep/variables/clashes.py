"""The one rule for a result that has the name of a user's axis: the axis keeps the name.

So neither a new release nor an extension can make a study illegal by adding a result. The store
and the analysis both follow this rule.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace

from poresweep.variables.declaration import Dimension, Variable

_ERROR = "_err"


def name_beside(name: str, axes: Iterable[Hashable]) -> str:
    """Return the name that a result takes beside these axes: its own, or that with a `_` added.

    Letter case doesn't count, since each name is a folder of the store and some disks ignore it.
    The error of a result follows the result, so that it is still found by adding `_err`.
    """
    taken = {str(axis).lower() for axis in axes}
    if name.endswith(_ERROR):
        name = name_beside(name.removesuffix(_ERROR), taken) + _ERROR
    while name.lower() in taken:
        name += "_"
    return name


class StoredNames:
    """The names that results and dimensions take beside the axes of one run.

    It remembers them, since a run may have thousands of tasks with the same few results.
    """

    def __init__(self, axes: Iterable[str]) -> None:
        self._axes = list(axes)
        self._known: dict[str, str] = {}

    def __getitem__(self, name: str) -> str:
        if name not in self._known:
            self._known[name] = name_beside(name, self._axes)
        return self._known[name]

    def dimension(self, dimension: Dimension) -> Dimension:
        """Return a dimension as it is stored."""
        name = self[dimension.name]
        return dimension if name == dimension.name else replace(dimension, name=name)

    def variable(self, variable: Variable) -> Variable:
        """Return a result as it is stored."""
        name, dims = self[variable.name], tuple(self[dim] for dim in variable.dims)
        if name == variable.name and dims == variable.dims:
            return variable
        return replace(variable, name=name, dims=dims)
