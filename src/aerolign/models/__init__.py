"""Sensors and corrections: what takes a point to a pixel."""
