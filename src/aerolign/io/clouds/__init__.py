"""Point clouds and surface models, and the coloured clouds that are written."""
