"""A study as a chain of Slurm jobs: queueing the first ones, and the work of each."""
