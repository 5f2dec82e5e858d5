"""How well the LiDAR and the image agree: edges, MI, NCMI and super-resolution."""
