"""Images: their tiles, bands, pixels and georeferencing."""
