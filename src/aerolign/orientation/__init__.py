"""Raw images: resection, features and the bundle adjustment."""
