"""The kind of `phases` runs."""

from poresweep.analysis.kinds.general import General


class PhasesKind(General):
    methods = ("phases",)
    marks = ("critical_T",)
    has_special_points = True
