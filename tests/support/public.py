"""The public Python names, for the tests of their docstrings and for the API reference."""

import importlib
import importlib.util

MODULES = [
    "poresweep.sweep",
    "poresweep.analysis",
    "poresweep.analysis.figures",
    "poresweep.extend",
]


def public_names():
    """Return every public function and class, by its dotted name."""
    modules = [importlib.import_module(name) for name in MODULES if importlib.util.find_spec(name)]
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in module.__all__
    }
