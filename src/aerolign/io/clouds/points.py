"""The points of a cloud's files, in the local frame or as stored."""

from collections.abc import Iterator

import numpy as np

from aerolign.core.cloud import CloudFile, CloudMetadata
from aerolign.core.points import POINT
from aerolign.io.clouds.las import REGISTRATION_FIELDS, open_las
from aerolign.io.clouds.las_header import LasHeader
from aerolign.io.clouds.returns import Returns

STRAY_MARGIN_M = 1000.0  # room for what the samples missed


def read_points(
    cloud: CloudMetadata, file_index: int, start_share: float = 0.0, stop_share: float = 1.0
) -> Iterator[np.ndarray]:
    """Read a share of one of the cloud's files, as chunks of POINT records in local metres.

    Shares run from 0 to 1, and consecutive ones partition the file. Withheld points, the dropped
    classes, and strays over 1 km from the cloud's box and range of heights are left out. No chunk
    is empty. Raises InputError if the file is damaged.
    """
    file = cloud.files[file_index]
    start, stop = (round(share * file.point_count) for share in (start_share, stop_share))
    reach = cloud.box.grown(STRAY_MARGIN_M)
    low_m, high_m = cloud.z_range_m[0] - STRAY_MARGIN_M, cloud.z_range_m[1] + STRAY_MARGIN_M
    for returns in _returns(cloud, file, start, stop):
        x, y, z = cloud.frame.to_local(returns.xyz).T
        keep = returns.usable(cloud.dropped_classes) & reach.holds(x, y)
        keep &= (z > low_m) & (z < high_m)
        if keep.any():
            rows = slice(None) if keep.all() else keep
            points = np.empty(np.count_nonzero(keep), POINT)
            points["x"], points["y"], points["z"] = x[rows], y[rows], z[rows]
            for name in ("intensity", "strip", "label", "early"):
                points[name] = getattr(returns, name)[rows]
            yield points


def las_header_of(cloud: CloudMetadata, file_index: int) -> LasHeader:
    """Read the header of one of the cloud's files, or make one of LAS 1.4 for a text file.

    Raises InputError if the file is damaged.
    """
    file = cloud.files[file_index]
    if file.text:
        from aerolign.io.clouds.text_fields import text_header

        return text_header(cloud, file.text)
    with open_las(file.path) as las:
        return las.header


def read_las_records(
    cloud: CloudMetadata, file_index: int, start: int, stop: int
) -> Iterator[np.ndarray]:
    """Read records `start` to `stop` of one of the cloud's files, in chunks and as stored.

    They have the `dtype` of `las_header_of`. Lines of text whose position LAS cannot hold are left
    out. Raises InputError if the file is damaged.
    """
    file = cloud.files[file_index]
    if file.text:
        from aerolign.io.clouds.text_fields import text_records

        yield from text_records(cloud, file.path, file.text, start, stop)
        return
    with open_las(file.path) as las:
        yield from (records.array for records in las.read(start, stop))


def _returns(cloud: CloudMetadata, file: CloudFile, start: int, stop: int) -> Iterator[Returns]:
    if file.raster:
        from aerolign.io.clouds.intensity import intensity_of  # slow to import
        from aerolign.io.clouds.surface_models import read_windows

        for window in read_windows(file.path, file.raster, start, stop):
            columns = dict(zip("xyz", window.xyz().T, strict=True))
            if cloud.intensity:
                columns["intensity"] = intensity_of(window, cloud.intensity, cloud.frame.cloud_crs)
            yield Returns.of_columns(columns)
    elif file.text:
        from aerolign.io.clouds.text_fields import text_returns
        from aerolign.io.clouds.xyz import read_text_points

        for columns in read_text_points(file.path, file.text, start, stop):
            yield text_returns(columns, cloud.text_intensity_range)
    else:
        with open_las(file.path, REGISTRATION_FIELDS) as las:
            yield from map(Returns.of_records, las.read(start, stop))
