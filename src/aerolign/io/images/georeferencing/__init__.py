"""A module for each kind of georeferencing. kinds.py lists them."""
