"""The facts of the inputs, for the report and for `aerolign inspect`."""

from aerolign.core.cloud import CloudMetadata
from aerolign.models.image import ImageMetadata


def describe_inputs(cloud: CloudMetadata, image: ImageMetadata) -> dict[str, str]:
    """Describe the cloud and the image, in a line of text under each heading."""
    has = {
        "intensity": cloud.has_intensity,
        "ground class": cloud.has_ground_class,
        "return numbers": cloud.has_returns,
    }
    width_m, height_m = cloud.box.size
    way = image.transformation
    points = "cells of a surface model" if cloud.is_surface_model else "points"
    return {
        "Cloud": f"{cloud.point_count:,} {points} in {len(cloud.files)} file(s), "
        f"{width_m:.0f} x {height_m:.0f} m",
        "Cloud CRS": cloud.crs_name,
        "Units": f"map {cloud.frame.map_unit_m:.10g} m, heights {cloud.frame.z_unit_m:.10g} m",
        "Density": f"{cloud.density_per_m2:.1f} points/m²",
        "Attributes": ", ".join(name if there else f"no {name}" for name, there in has.items()),
        "Image": f"{image.width} x {image.height} px of {image.pixel_m:.2f} m in "
        f"{len(image.files)} file(s)",
        "Image CRS": image.crs_name or "",
        "Bands": f"{image.bands.count} of {image.dtype}: {image.bands}",
        "Overlap": f"{image.overlap:.0%} of the cloud",
    } | ({"Datum": str(way)} if way and way.name else {})


def assumptions_of(cloud: CloudMetadata, image: ImageMetadata, unseen: str | None) -> list[str]:
    """List in sentences what had to be assumed of the cloud and the image.

    `unseen` is the setting colorized.unseen, or None without that product.
    """
    notes = cloud.assumptions + image.assumptions
    if (way := cloud.frame.to_map_crs) and way.name:
        notes.append(f"The cloud is brought to the registered one's datum by {way} (lidar.crs).")
    if image.transformation and image.transformation.caveat:
        notes.append(image.transformation.caveat)
    if unseen == "black" and any(file.brightest for file in cloud.files):
        notes.append(
            "The cloud has colours of its own. Points that the image does not show lose them in "
            "the coloured cloud, unless colorized.unseen=keep is set."
        )
    return notes
