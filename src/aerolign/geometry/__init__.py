"""Frames, grids and the models that take a point to a pixel."""
