"""Model selection, uncertainty, change detection, the verdict and its wording."""
