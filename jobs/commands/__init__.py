"""The commands of `poresweep`, each in a file of its own name."""
