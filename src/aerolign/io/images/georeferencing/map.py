"""An image with a map position: an orthophoto, or a satellite image that was rectified."""

from itertools import product

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from aerolign.core.datums import Transformation
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.images import vrt
from aerolign.io.images.georeferencing import placement
from aerolign.io.images.georeferencing.placement import Georeferencing, Given, Placement, Registered


def _place(given: Given) -> Placement:
    mosaic, image, cloud = given.mosaic, given.image, given.cloud
    assert mosaic.transform is not None
    centre = (mosaic.transform @ [mosaic.width / 2, mosaic.height / 2, 1])[:2]
    stated = {tile.crs: tile.path for tile in mosaic.tiles if tile.crs and not image.crs}
    is_site = CRS(cloud.frame.map_crs).is_engineering
    references = [(crs_io.split(CRS(wkt)), path) for wkt, path in stated.items()]
    found = [((r.crs or r.site) if is_site else r.crs, path) for r, path in references]
    known = [(crs, path) for crs, path in found if crs]
    for (first, first_path), (other, path) in product(known[:1], known[1:]):
        if not crs_io.same_coordinates(other, first, centre):
            raise InputError(
                f"{path}: is in {crs_io.describe(other)}, but {first_path} is in "
                f"{crs_io.describe(first)}. Join them with gdalwarp, or set image.crs if "
                "only a label is wrong."
            )
    crs = placement.chosen_crs(next((crs for crs, _ in known), None), given)
    whereabouts = f"({crs_io.describe(crs)}) lies at {crs_io.place_name(centre, crs)}"
    if not (known or image.crs):
        whereabouts = f"states no CRS, and in the cloud's it {whereabouts}"

    xyz_m = placement.samples_around(cloud, [0.0])
    way = _transformation(crs, given)
    xy = way(cloud.frame.to_map(xyz_m[:, :2]))
    xy = np.where(np.isfinite(xy), xy, np.nan)
    pixels = (xy - mosaic.transform[:2, 2]) @ np.linalg.inv(mosaic.transform[:2, :2]).T
    sensor, footprint = placement.copied_sensor(mosaic, cloud, xyz_m, pixels, flat=True)
    return Placement(
        sensor, footprint, placement.ground_level_m(cloud), whereabouts, crs, transformation=way
    )


def _transformation(crs: CRS, given: Given) -> Transformation:
    cloud, notes = given.cloud, given.notes
    try:
        way = cloud.frame.transformation_to(crs.to_wkt(), cloud.box.centre)
    except ProjError:
        raise InputError(
            f"{given.tile.path}: is in {crs_io.describe(crs)}, which has no relation to the "
            f"cloud's {cloud.crs_name}. Set lidar.crs or image.crs to the one that both are in, "
            "which is local for a site grid."
        ) from None
    if crs.is_engineering:
        notes.append(
            f"The cloud's grid ({cloud.crs_name}) and the image's ({crs.name}) are tied to no "
            "place on Earth, and are taken to be the same (lidar.crs, image.crs)."
        )
    return way


def _corrected_vrt(registered: Registered) -> str:
    """With the affine transform that fits the registration best on the ground."""
    image, solution, xyz_m = registered.image, registered.solution, registered.ground(40)
    assert image.crs and image.transformation
    pixels = solution.project(xyz_m)
    xy = image.transformation(solution.frame.to_map(xyz_m[:, :2]))
    linear = np.linalg.lstsq(pixels - pixels.mean(0), xy - xy.mean(0))[0].T
    offset = xy.mean(0) - linear @ pixels.mean(0)
    root = vrt.without_georeferencing(image.vrt)
    vrt.add_transform(root, image.crs, np.column_stack([linear, offset]))
    residuals_px = np.linalg.solve(linear, (xy - offset).T).T - pixels
    vrt.add_metadata(root, placement.misfit_of(residuals_px, image.pixel_m))
    return vrt.text_of(root)


MAP = Georeferencing(
    name="map position",
    setting="image.crs",
    is_present=lambda given: given.mosaic.transform is not None,
    place=_place,
    corrected_vrt=_corrected_vrt,
    places_itself=lambda tile: True,
)
