"""What the input files are, and where they lie."""

from pathlib import Path

from aerolign.core.cloud import CloudMetadata
from aerolign.io.atomic import plain_data, write_json
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.images.metadata import read_image_metadata
from aerolign.io.sources import find_clouds, find_images
from aerolign.io.vectors.checks import read_checks
from aerolign.io.vectors.masks import check_masks
from aerolign.models.image import ImageMetadata
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings
from aerolign.stages.prepare.control import ControlMarks


def write_survey(path: Path, record: object, stamps: dict[str, str]) -> None:
    """Write what some files are, with their stamps: other pixels or points give another record."""
    write_json(path, plain_data(record) | {"stamps": stamps})


def describe_cloud(
    lidar: LidarSettings, tables: TableSettings, stamps: dict[str, str], metadata: Path
) -> None:
    """This also chooses the local frame."""
    files = find_clouds(lidar.files, lidar.intensity)
    write_survey(metadata, read_cloud_metadata(files, lidar, tables), stamps)


def describe_image(
    cloud: CloudMetadata,
    image: ImageSettings,
    control: ControlMarks,
    max_offset_m: float,
    wide_offset_m: float,
    stamps: dict[str, str],
    metadata: Path,
    tables: TableSettings | None = None,
) -> None:
    """Place the image against the cloud."""
    files = find_images(image.files)
    reaches_m = max_offset_m, wide_offset_m
    found = read_image_metadata(files, image, cloud, control, *reaches_m, tables)
    write_survey(metadata, found, stamps)


def store_checks(
    cloud: CloudMetadata, image: ImageMetadata, checks: str, tables: TableSettings, features: Path
) -> None:
    """Only the evaluation opens the result."""
    write_json(features, read_checks(checks, cloud, image, tables))


def accept_masks(cloud: CloudMetadata, exclude: list[str], accepted: Path) -> None:
    """Refuse an exclusion mask that cannot be used."""
    check_masks(exclude, cloud.frame)
    write_json(accepted, exclude)
