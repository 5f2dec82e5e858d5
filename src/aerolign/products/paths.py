"""Where the products lie in a dataset's folder."""

PRODUCT_PATHS = (
    "colorized",
    "corrected.tif",
    "corrected.vrt",
    "true_ortho.tif",
    "z_image.tif",
    "i_image.tif",
    "ties",
    "refined_rpc",
)
