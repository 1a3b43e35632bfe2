"""Parameter sweeps of fluid condensation in disordered porous media.

The public Python interface is `poresweep.sweep.run` and the names in `poresweep.analysis.__all__`
and `poresweep.analysis.figures.__all__`. Everything else is internal.
"""

__version__ = "1.1.0"
