"""Free energies, coexistence and heats, from the states of a run."""
