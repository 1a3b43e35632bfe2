"""The method `equilibrium`."""
