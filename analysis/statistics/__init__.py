"""Means over replicas, differences between runs, and their errors."""
