"""The names that a user's axis can't have. They are those that release 1.0 refused, and no more.

Never add to these lists: a name that was a legal axis stays one. A newer result gives way to an
axis instead, by the rule in `poresweep.variables.clashes`. For the same reason xarray's attributes
are listed, and not looked up. tests/release/test_names.py holds the lists to the release's.
"""

import keyword
from collections.abc import Iterable

from poresweep import roles
from poresweep.errors import BadKey
from poresweep.sweep.expressions import CONSTANTS, FUNCTIONS
from poresweep.variables import name_beside
from poresweep.variables.common import DONE, FAILED
from poresweep.variables.methods import names_in_first_release

_RESULTS = """
    acceptance anchor binder branch cdf cell compressibility converged critical degree done energy
    energy_err entropy equilibrated failed free_energy kelvin leg loading pdf phase record replica
    rho rho_cell rho_err rho_q rho_std scan spinodal start tau time transition triple
"""
# What the analysis puts beside a run's axes, in its results or on the way to them.
_ANALYSIS = """
    adsorption_mu adsorption_mu_per_decade area_exponent avalanche_size avalanches chi closed coarse
    cov crossing_T desorption_mu desorption_mu_per_decade dimension direction doubtful end_T end_mu
    energy_difference energy_reference energy_systematic energy_thermal energy_z error
    excess_free_energy excess_free_energy_z inconsistent isosteric_heat jump jump_mu jump_rho_high
    jump_rho_low jumps largest_share left_out limit line linked loop_area loop_height loop_width
    max_difference max_z medium misclosure missing mixed mu_needed order own peak_mu points
    probability quadrature quantity ramp_rate replicas rms_z route singularity singularity_dimension
    slope stable systematic tau_error thermal unanchored unequilibrated width_exponent within_2
"""
_FAMILIES = (
    *("binodal_", "branch_", "coexistence_", "compressibility_", "critical_", "free_energy_"),
    *("limit_", "rho_", "spinodal_", "transition_", "triple_"),
)
_XARRAY_ATTRIBUTES = """
    all any apply argmax argmin argsort as_numpy assign assign_attrs assign_coords astype attrs
    bfill broadcast_equals broadcast_like chunk chunks chunksizes clip close coarsen
    combine_first compute conj conjugate convert_calendar coords copy count cumprod cumsum
    cumulative cumulative_integrate curvefit data data_vars diff differentiate dims dot drop
    drop_attrs drop_dims drop_duplicates drop_encoding drop_indexes drop_isel drop_sel drop_vars
    dropna dt dtype dtypes dump_to_store encoding equals eval expand_dims ffill fillna
    filter_by_attrs from_dataframe from_dict from_iris from_series get get_axis_num get_index
    groupby groupby_bins head identical idxmax idxmin imag indexes info integrate interp
    interp_calendar interp_like interpolate_na isel isin isnull item items keys load load_async
    load_store loc map map_blocks max mean median merge min name nbytes ndim notnull pad persist
    pipe plot polyfit prod quantile query rank real reduce reindex reindex_like rename
    rename_dims rename_vars reorder_levels resample reset_coords reset_encoding reset_index roll
    rolling rolling_exp round searchsorted sel set_close set_coords set_index set_xindex shape
    shift size sizes sortby squeeze stack std str sum swap_dims tail thin to_array
    to_dask_dataframe to_dataarray to_dataframe to_dataset to_dict to_index to_iris
    to_masked_array to_netcdf to_numpy to_pandas to_series to_stacked_array to_unstacked_dataset
    to_zarr transpose unify_chunks unstack update values var variable variables weighted where
    xindexes
"""
_IS_A_RESULT = "is the name of a result or a dimension"
_IS_OF_THE_ANALYSIS = "is kept for a result of the analysis"

# The arrays that a run's group may have beside its results.
_OTHER_ARRAYS = (
    *(coordinate.name for coordinate in (*roles.T.coordinates, *roles.MU.coordinates)),
    *(DONE.name, FAILED.name),
)


def objection(name: str) -> str | None:
    """Return why no study can have an axis of this name, or None if one can."""
    is_plain = name.isidentifier() and name.isascii() and not name.startswith("_")
    if not is_plain or keyword.iskeyword(name):
        return "can't stand in an expression, whose names are plain letters, digits and _"
    if name == "q":
        return "stands for a cell's degree"
    if name == roles.START.name:
        return 'is that of the axis which a run gets from its key start = ["empty", "full"]'
    if name in FUNCTIONS or name in CONSTANTS:
        return "already has a meaning in expressions"
    if name in _RESULTS.split():
        return _IS_A_RESULT
    if name in _ANALYSIS.split() or name.endswith("_err") or name.startswith(_FAMILIES):
        return _IS_OF_THE_ANALYSIS
    if name in _XARRAY_ATTRIBUTES.split():
        return "would be hidden by xarray's attribute of that name"
    return None


def check_beside_results(axes: Iterable[str], method: str, results: list[str]) -> None:
    """Raise `BadKey` for an axis that can't stand beside the results and dimensions of its run."""
    axes = tuple(axes)
    first_names = names_in_first_release(method, axes)
    fixed = [name for name in results if name in first_names]
    for axis in axes:
        if axis in fixed:
            raise BadKey(f"axes.{axis}", f"this name {_IS_A_RESULT}; choose another")
    own_axes = [axis for axis in axes if axis not in roles.BY_SPELLING]
    _refuse_case_twins(own_axes, [*fixed, *_OTHER_ARRAYS])
    _refuse_merged_results(own_axes, [name for name in results if name not in first_names])


def _refuse_case_twins(axes: list[str], arrays: list[str]) -> None:
    """Refuse names such as `N` and `n`: each is a folder of the store, on macOS the same one."""
    taken = {name.lower(): name for name in arrays}
    for axis in axes:
        twin = taken.setdefault(axis.lower(), axis)
        if twin != axis:
            raise BadKey(
                f"axes.{axis}",
                f"differs from {twin} only in letter case, which some disks ignore; rename it",
            )


def _refuse_merged_results(axes: list[str], results: list[str]) -> None:
    """Refuse an axis `x` where an extension has both `x` and `x_`, which would become one array."""
    result_stored_as: dict[str, str] = {}
    for result in results:
        stored = name_beside(result, axes)
        other = result_stored_as.setdefault(stored.lower(), result)
        if other != result:
            raise BadKey(
                "method",
                f"beside this run's axes, its results {other} and {result} would both be stored "
                f"as {stored}; rename the axis that is named like them",
            )
