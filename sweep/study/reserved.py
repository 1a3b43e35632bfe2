"""Names that a user's axis can't have.

The lists are fixed, not looked up: a study that is valid today must stay so under a later xarray.
"""

import keyword

from poresweep.sweep.expressions import CONSTANTS, FUNCTIONS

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
RESULT = "is the name of a result or a dimension"


def objection(name: str) -> str | None:
    """Why a user's axis can't have this name, if it can't."""
    if not (name.isidentifier() and name.isascii()) or name[0] == "_" or keyword.iskeyword(name):
        return "can't stand in an expression, whose names are plain letters, digits and _"
    if name == "q":
        return "stands for a cell's degree"
    if name in FUNCTIONS or name in CONSTANTS:
        return "already has a meaning in expressions"
    if name in _RESULTS.split():
        return RESULT
    if name in _ANALYSIS.split() or name.endswith("_err") or name.startswith(_FAMILIES):
        return "is kept for a result of the analysis"
    if name in _XARRAY_ATTRIBUTES.split():
        return "would be hidden by xarray's attribute of that name"
    return None
