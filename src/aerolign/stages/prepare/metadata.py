"""What the input files are, and where they lie."""

from collections.abc import Sequence
from pathlib import Path

from aerolign.core.cloud import CloudMetadata
from aerolign.io.atomic import plain_data, read_json, write_json
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.images.metadata import read_image_metadata
from aerolign.io.images.raw import require_raw
from aerolign.io.results.records import read_record
from aerolign.io.sources import find_clouds, find_images
from aerolign.io.vectors.checks import read_block_checks, read_checks
from aerolign.io.vectors.masks import check_masks
from aerolign.models.image import ImageMetadata
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings
from aerolign.stages.prepare.control import ControlMarks


def describe_cloud(
    lidar: LidarSettings, tables: TableSettings, stamps: dict[str, str], metadata: Path
) -> None:
    """Describe the cloud and choose the local frame. Raises InputError for an unusable cloud.

    The files' `stamps` are stored too, so that other points change the record.
    """
    files = find_clouds(lidar.files, lidar.intensity)
    write_json(metadata, plain_data(read_cloud_metadata(files, lidar, tables)) | {"stamps": stamps})


def describe_image(
    cloud: CloudMetadata,
    image: ImageSettings,
    control: ControlMarks,
    max_offset_m: float,
    wide_offset_m: float,
    stamps: dict[str, str],
    metadata: Path,
    tables: TableSettings | None = None,
    stem: str | None = None,
) -> None:
    """Describe the image and place it against the cloud. Raises InputError if it is unusable.

    An image of a block has a `stem`, and must be raw.
    """
    files = find_images(image.files)
    found = read_image_metadata(files, image, cloud, control, max_offset_m, wide_offset_m, tables)
    if stem:
        require_raw(found)
    names = {"stem": stem or Path(found.files[0]).stem, "stamps": stamps}
    write_json(metadata, plain_data(found) | names)


def store_checks(
    cloud: CloudMetadata,
    image: Path,
    checks: str,
    tables: TableSettings,
    features: Path,
    stems: Sequence[str] = (),
) -> None:
    """Store the image's check features, which only the evaluation opens. A block has `stems`."""
    if stems:
        by_stem = read_block_checks(checks, cloud.frame, stems, tables)
        own = by_stem.get(read_json(image)["stem"], [])
    else:
        own = read_checks(checks, cloud, read_record(image, ImageMetadata), tables)
    write_json(features, own)


def accept_masks(cloud: CloudMetadata, exclude: list[str], accepted: Path) -> None:
    """Refuse an exclusion mask that cannot be used."""
    check_masks(exclude, cloud.frame)
    write_json(accepted, exclude)
