"""A raw satellite image with RPCs."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from pyproj.exceptions import ProjError
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

from aerolign.core.datums import Transformation, reproject
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.images import vrt
from aerolign.io.images.georeferencing import placement
from aerolign.io.images.georeferencing.placement import Georeferencing, Given, Placement, Registered
from aerolign.io.images.mosaic import ImageTile
from aerolign.io.rasters import named_failures, open_raster
from aerolign.models.rpc import refine_rpc, rpc_pixels


def _place(given: Given) -> Placement:
    tile, cloud, frame = given.tile, given.cloud, given.cloud.frame
    try:
        way = Transformation.between(frame.map_crs, "EPSG:4326", frame.to_map(cloud.box.centre))
    except ProjError:
        raise InputError(
            f"{tile.path}: has RPCs, but the cloud's {cloud.crs_name} is tied to no place on "
            "Earth. Set lidar.crs, or give control_points and set image.sensor=frame."
        ) from None
    low_m, high_m = cloud.z_range_m
    xyz_m = placement.samples_around(cloud, np.linspace(low_m - 100, high_m + 100, 6).tolist())
    lon, lat = crs_io.from_local(xyz_m[:, :2], "EPSG:4326", frame).T
    ellipsoidal_m = xyz_m[:, 2] + given.image.geoid_height_m
    with named_failures(tile.path), RPCTransformer(tile.rpcs) as transformer:
        rows, cols = transformer.rowcol(lon, lat, ellipsoidal_m, op=np.positive)
    pixels = np.column_stack([cols, rows])
    sensor, footprint = placement.copied_sensor(given.mosaic, cloud, xyz_m, pixels, flat=False)
    if not given.image.geoid_height_m:
        given.notes.append(
            "LiDAR heights are given to the RPCs as heights above the ellipsoid; the registration "
            "absorbs the shift that the geoid causes (image.geoid_height_m)."
        )
    centre = crs_io.place_name(np.array([tile.rpcs.long_off, tile.rpcs.lat_off]), "EPSG:4326")
    ground_m, whereabouts = placement.ground_level_m(cloud), f"has RPCs centred at {centre}"
    return Placement(sensor, footprint, ground_m, whereabouts, transformation=way, is_raw=True)


def refined_rpc(registered: Registered) -> tuple[str, str, str, dict[str, float]]:
    """Fit an image's RPCs to its registration, from the ground up to the roofs.

    Returns the texts of a VRT, an _RPC.TXT and an .RPB file, and their `misfit_of`. Raises
    InputError if the image can no longer be read.
    """
    image, solution, ground_m = registered.image, registered.solution, registered.ground(40)
    xyz_m = placement.up_to_roofs(ground_m)
    lon_lat = reproject(solution.frame.to_map(xyz_m[:, :2]), solution.frame.map_crs, "EPSG:4326")
    places = np.column_stack([lon_lat, xyz_m[:, 2] + registered.geoid_height_m])
    pixels = solution.project(xyz_m)
    with open_raster(image.files[0]) as source:
        rpc = {key: v for key, v in source.rpcs.to_dict().items() if not key.startswith("err")}
    rpc = refine_rpc(rpc, places, pixels)
    misfit = placement.misfit_of(rpc_pixels(rpc, places) - pixels, image.pixel_m)
    root = vrt.without_georeferencing(image.vrt)
    vrt.add_metadata(root, RPC(**rpc).to_gdal(), "RPC")
    vrt.add_metadata(root, misfit)
    return vrt.text_of(root), "".join(_lines(rpc)), _rpb_text(rpc), misfit


def _rpb_text(rpc: dict[str, Any]) -> str:
    """The only side file that GDAL reads beside a vendor's IMD or XML. -1 is an unknown error."""
    axes = "line", "samp", "lat", "long", "height"
    items = {"errBias": "-1.0", "errRand": "-1.0"}
    for name, key in (("Offset", "off"), ("Scale", "scale")):
        items |= {f"{axis}{name}": repr(float(rpc[f"{axis}_{key}"])) for axis in axes}
    for axis, part in product(axes[:2], ("num", "den")):
        terms = ",".join(f"\n\t\t\t{term:+.16E}" for term in rpc[f"{axis}_{part}_coeff"])
        items[f"{axis}{part.title()}Coef"] = f"({terms})"
    body = "".join(f"\t{key} = {text};\n" for key, text in items.items())
    return f'SpecId = "RPC00B";\nBEGIN_GROUP = IMAGE\n{body}END_GROUP = IMAGE\nEND;\n'


def _lines(rpc: dict[str, Any]) -> Iterable[str]:
    for key, value in rpc.items():
        if isinstance(value, list):
            yield from (f"{key.upper()}_{n}: {term!r}\n" for n, term in enumerate(value, 1))
        else:
            yield f"{key.upper()}: {value!r}\n"


def _has_rpcs(tile: ImageTile) -> bool:
    return tile.rpcs is not None


RPCS = Georeferencing(
    name="RPCs",
    setting="image.geoid_height_m",
    is_present=lambda given: len(given.mosaic.tiles) == 1 and _has_rpcs(given.tile),
    place=_place,
    corrected_vrt=lambda registered: refined_rpc(registered)[0],
    is_in_file=_has_rpcs,
    refined_rpc=refined_rpc,
    places_itself=_has_rpcs,
    in_place_of_crs="RPCs",
    note_if_unused="The image has a map position and RPCs; the first is used (image.sensor).",
)
