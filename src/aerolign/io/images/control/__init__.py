"""Control points: reading their table, and holding them against the cloud and the image."""
