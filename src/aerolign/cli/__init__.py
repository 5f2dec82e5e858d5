"""The commands, and the viewer's server."""
