"""The results of each of our own methods, by the name that a study gives it."""

from poresweep.variables import cavity, metropolis, phases, ramp, sample_theory

CATALOGUES = {
    "metropolis": metropolis.RESULTS,
    "ramp": ramp.RESULTS,
    "cavity": cavity.RESULTS,
    "phases": phases.results(),
    "bethe": sample_theory.MESSAGE_PASSING,
    "mean-field": sample_theory.MESSAGE_PASSING,
    "ground-state": sample_theory.GROUND_STATE,
}
