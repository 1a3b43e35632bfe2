"""Chains that reach equilibrium in the cold: forests drawn whole, on a ladder of temperatures."""
