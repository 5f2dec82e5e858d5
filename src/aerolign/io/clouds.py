"""Point clouds: a quick survey of the files, then their points in the local frame."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import laspy
import numpy as np

from aerolign.geometry.points import POINT
from aerolign.io.atomic import StrPath
from aerolign.io.las import REGISTRATION_FIELDS, open_las
from aerolign.io.returns import Returns
from aerolign.io.surveys import CloudFile, CloudSurvey

if TYPE_CHECKING:
    from aerolign.settings.inputs import LidarSettings, TableSettings

STRAY_MARGIN_M = 1000.0


def survey_clouds(
    paths: Sequence[StrPath], lidar: "LidarSettings", tables: "TableSettings"
) -> CloudSurvey:
    """Understand the files from their headers and small samples, or raise InputError."""
    from aerolign.io.cloud_survey import survey  # the jobs that only read points need no CRS code

    return survey(paths, lidar, tables)


def read_points(
    survey: CloudSurvey, file_index: int, start_share: float = 0.0, stop_share: float = 1.0
) -> Iterator[np.ndarray]:
    """POINT arrays of a share of one file; consecutive shares partition it.

    Withheld points, the dropped classes, and strays over 1 km from the survey's box and range of
    heights are left out. No array is empty.
    """
    file = survey.files[file_index]
    start, stop = (round(share * file.point_count) for share in (start_share, stop_share))
    reach = survey.box.grown(STRAY_MARGIN_M)
    low_m, high_m = survey.z_range_m[0] - STRAY_MARGIN_M, survey.z_range_m[1] + STRAY_MARGIN_M
    for returns in _returns(survey, file, start, stop):
        x, y, z = survey.frame.to_local(returns.xyz).T
        keep = returns.usable(survey.dropped_classes) & reach.holds(x, y)
        keep &= (z > low_m) & (z < high_m)
        if keep.any():
            rows = slice(None) if keep.all() else keep
            points = np.empty(np.count_nonzero(keep), POINT)
            points["x"], points["y"], points["z"] = x[rows], y[rows], z[rows]
            for name in ("intensity", "strip", "label", "early"):
                points[name] = getattr(returns, name)[rows]
            yield points


def read_records(
    survey: CloudSurvey, file_index: int
) -> tuple[laspy.LasHeader, Iterator[laspy.ScaleAwarePointRecord]]:
    """The header and every record as stored. A text cloud is given as LAS 1.4, format 6."""
    file = survey.files[file_index]
    if file.text:
        header = _text_header(survey)
        return header, _text_records(survey, file, header)

    def records() -> Iterator[laspy.ScaleAwarePointRecord]:
        with open_las(file.path) as las:
            yield from las.read(0, las.count)

    with open_las(file.path) as las:
        return las.header, records()


def _returns(survey: CloudSurvey, file: CloudFile, start: int, stop: int) -> Iterator[Returns]:
    if file.text is None:
        with open_las(file.path, REGISTRATION_FIELDS) as las:
            yield from map(Returns.of_records, las.read(start, stop))
        return
    from aerolign.io.xyz import read_text_points

    low, high = survey.text_intensity_range
    for columns in read_text_points(file.path, file.text, start, stop):
        returns = Returns.of_columns(columns)
        spread = (np.clip(returns.intensity, low, high) - low) * (65535 / (high - low))
        yield returns._replace(intensity=np.rint(spread).astype(np.uint16))


def _text_header(survey: CloudSurvey) -> laspy.LasHeader:
    from pyproj import CRS

    crs = CRS(survey.frame.cloud_crs)
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales = np.array([1e-8, 1e-8, 0.001] if crs.is_geographic else [0.001] * 3)
    header.offsets = np.round(survey.frame.to_cloud(np.zeros((1, 3)))[0])
    header.add_crs(crs)
    return header


def _text_records(
    survey: CloudSurvey, file: CloudFile, header: laspy.LasHeader
) -> Iterator[laspy.ScaleAwarePointRecord]:
    for returns in _returns(survey, file, 0, file.point_count):
        stored = np.rint((returns.xyz - header.offsets) / header.scales)
        fits = (np.abs(stored) < 2**31).all(1)  # not NaN, nor strays that LAS cannot hold
        records = laspy.ScaleAwarePointRecord.zeros(int(fits.sum()), header=header)
        records["X"], records["Y"], records["Z"] = stored[fits].T.astype(np.int32)
        records["intensity"] = returns.intensity[fits]
        records["classification"] = returns.label[fits]
        records["return_number"] = records["number_of_returns"] = np.ones(len(records), np.uint8)
        yield records
