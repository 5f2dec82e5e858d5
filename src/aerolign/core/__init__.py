"""Grids, frames, points and outlines: the values that every other folder speaks of."""
