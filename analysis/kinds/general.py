"""The kind of a run about which nothing is known but its variables."""

from typing import ClassVar

import xarray as xr

from poresweep import roles
from poresweep.analysis.kinds.base import FLAGS, Kind


class General(Kind):
    """All that the analysis asks of a kind."""

    methods: ClassVar[tuple[str, ...]] = ()
    marks: ClassVar[tuple[str, ...]] = ()
    has_legs: ClassVar[bool] = False
    has_special_points: ClassVar[bool] = False
    samples_equilibrium: ClassVar[bool] = False

    def has_branches(self, ds: xr.Dataset) -> bool:
        return False

    def flag(self, ds: xr.Dataset) -> str | None:
        return next((flag for flag in FLAGS if flag in ds), None)

    def results(self, ds: xr.Dataset) -> xr.Dataset:
        return ds

    def chain_dims(self, ds: xr.Dataset) -> list[str]:
        return roles.START.dims(ds)
