"""The keys of a `heat-bath` task's state, beside those of `reusing`.

The keys are part of format 1, and may never change. Once a task measures, it also has those of
`IsothermSums`, of its `History`, and of its observers, stacked by μ and start. Random streams have
no state: they follow from the task's values and the clock.
"""

THRESHOLDS = "thresholds"  # in quanta, by start and cell
GAPS = "gaps"  # as in `meeting`; they end once the starts have met at every μ
FIRST_THRESHOLDS = "first_thresholds"  # when measuring began
MET = "met"  # by μ: whether the starts were then identical
MEDIANS = "medians"  # by start and cell; only with `save_cells`
TIMES_FULL = "times_full"  # by start, μ and cell; only with `distribution`
