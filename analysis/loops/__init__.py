"""Hysteresis loops and their avalanches."""
