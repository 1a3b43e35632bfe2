"""Samples: their graphs, their strengths, and the random numbers that make them."""
