"""Sharing a job's slices among its ranks."""
