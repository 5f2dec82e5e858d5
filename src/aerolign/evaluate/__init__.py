"""Errors at check points and check pair lines."""
