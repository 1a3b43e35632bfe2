"""A layout's axes, dimensions and variables, to and from their records in the store.

Only the fields that are named here are stored. What is read back has the default in any other.
"""

from typing import cast

import numpy as np

from poresweep.store_format import AxisRecord, LabelledRecord, PaddedRecord, VariableRecord
from poresweep.sweep.study.axes import Axis
from poresweep.variables import Dimension, Labelled, Padded, Variable


def axis_record(axis: Axis) -> AxisRecord:
    return AxisRecord(
        name=axis.name,
        values=axis.values.tolist(),
        is_dimension=axis.is_dimension,
        beta=None if axis.beta is None else axis.beta.tolist(),
    )


def axis_from(record: AxisRecord) -> Axis:
    return Axis(
        name=record["name"],
        values=np.array(record["values"]),
        is_dimension=record["is_dimension"],
        beta=None if record["beta"] is None else np.array(record["beta"]),
    )


def dimension_record(dimension: Dimension) -> LabelledRecord | PaddedRecord:
    if isinstance(dimension, Labelled):
        return LabelledRecord(
            name=dimension.name,
            long_name=dimension.long_name,
            labels=list(dimension.labels),
            units=dimension.units,
        )
    return PaddedRecord(
        name=dimension.name,
        long_name=dimension.long_name,
        length=dimension.length,
        setting=dimension.setting,
    )


def dimension_from(record: LabelledRecord | PaddedRecord) -> Dimension:
    if "labels" in record:
        labelled = cast(LabelledRecord, record)
        return Labelled(
            name=labelled["name"],
            long_name=labelled["long_name"],
            labels=tuple(labelled["labels"]),
            units=labelled["units"],
        )
    return Padded(
        name=record["name"],
        long_name=record["long_name"],
        length=record["length"],
        setting=record["setting"],
    )


def variable_record(variable: Variable) -> VariableRecord:
    return VariableRecord(
        name=variable.name,
        long_name=variable.long_name,
        units=variable.units,
        dims=list(variable.dims),
        without=list(variable.without),
    )


def variable_from(record: VariableRecord) -> Variable:
    return Variable(
        name=record["name"],
        long_name=record["long_name"],
        units=record["units"],
        dims=tuple(record["dims"]),
        without=tuple(record["without"]),
    )
