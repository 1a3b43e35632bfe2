"""The cavity equations of an infinite random graph, and the phases that follow from them.

With σ(x) = 1/(1 + e^−x) and sp(x) = ln(1 + e^x), a cell with the partial field h sends the message

    u = T [sp(β(h + w)) − sp(βh)]

along a bond of strength w. Its h is μ + wmf plus the messages from its other bonds. With all of
them the sum is H, and its density is σ(βH). The unknown is the law of u, one for each bond type.

Each of these modules builds on those before it:

- `grid`, `sums` and `graph` put laws on a grid, and add them up for an ensemble.
- `newton` and `equations` solve for the laws of u, and `state` gives a solution's thermodynamics.
- `s_curve` follows the solutions from empty to full, and `isotherm` cuts that curve into phases.
- `special_points`, `nodes` and `search` find critical, triple and end points.
- `refinement` solves a result again on finer grids, and `distribution` gives the law of ρ.
"""
