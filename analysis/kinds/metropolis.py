"""The kind of `metropolis` runs."""

from poresweep.analysis.kinds.general import General


class MetropolisKind(General):
    methods = ("metropolis",)
    marks = ("equilibrated", "anchor", "compressibility")
    samples_equilibrium = True
