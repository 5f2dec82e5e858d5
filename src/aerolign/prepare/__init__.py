"""The reference, prepared once: terrain, surface, buildings, edges and tiles."""
