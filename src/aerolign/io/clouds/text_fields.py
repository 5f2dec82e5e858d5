"""The columns of a text cloud as the fields of LAS."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aerolign.core.cloud import CloudMetadata, TextField, TextFormat
from aerolign.io.atomic import StrPath
from aerolign.io.clouds.extra_bytes import ExtraField
from aerolign.io.clouds.las_header import LasHeader
from aerolign.io.clouds.returns import Returns, spread_intensity
from aerolign.io.clouds.xyz import Columns, read_further_columns, read_text_points

# The greatest whole number that each of these fields of formats 6 to 8 holds.
_LIMITS = {
    **dict.fromkeys(("intensity", "point_source_id", "red", "green", "blue", "nir"), 65535),
    **{"return_number": 15, "number_of_returns": 15, "scanner_channel": 3},
    **dict.fromkeys(("classification", "user_data"), 255),
    **dict.fromkeys(("scan_direction_flag", "edge_of_flight_line"), 1),
    **dict.fromkeys(("synthetic", "key_point", "withheld", "overlap"), 1),
}
_REGISTERED = ("return_number", "number_of_returns", "point_source_id", "withheld")
COLOURS = ("red", "green", "blue")
_ANGLE_STEP_DEG = 0.006
_WEEK_S = 604_800  # a later GPS time is adjusted standard time


def with_fields(path: StrPath, layout: TextFormat) -> tuple[TextFormat, int]:
    """With a type for each named column that holds numbers, and the brightest of its colours.

    A column whose values do not all fit the LAS field of its name becomes an extra field.
    """
    count = len(layout.fields)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    is_whole, is_number = np.ones(count, bool), np.ones(count, bool)
    for values, readable in read_further_columns(path, layout, 0, None) if count else ():
        low = np.fmin(low, np.fmin.reduce(values, 0))
        high = np.fmax(high, np.fmax.reduce(values, 0))
        is_whole &= (values == np.rint(values)).all(0)
        is_number &= readable
    fields, left_out, brightest = [], list(layout.left_out), 0
    for index, field in enumerate(layout.fields):
        least, most = low[index], high[index]
        if not is_number[index] or least > most:
            left_out.append(field.name)
            continue
        is_count = is_whole[index] and least >= 0 and most <= _LIMITS.get(field.name, -1)
        is_angle = field.name == "scan_angle" and max(most, -least) <= 180
        fits = is_count or is_angle or field.name == "gps_time"
        dtype = "i4" if is_whole[index] and max(most, -least) < 2**31 else "f8"
        fields.append(replace(field, extra_type=None if fits else dtype, greatest=float(most)))
        brightest = max(brightest, int(most)) if fits and field.name in COLOURS else brightest
    used = {f.name: f.column for f in fields if f.name in _REGISTERED and not f.extra_type}
    columns = layout.columns | used
    return replace(layout, columns=columns, fields=fields, left_out=left_out), brightest


def text_header(cloud: CloudMetadata, layout: TextFormat) -> LasHeader:
    """Of LAS 1.4, without a CRS."""
    from pyproj import CRS

    own = {field.name: field for field in layout.fields if not field.extra_type}
    point_format = 8 if "nir" in own else 7 if own.keys() & {*COLOURS} else 6
    scales = [1e-8, 1e-8, 0.001] if CRS(cloud.frame.cloud_crs).is_geographic else [0.001] * 3
    offsets = np.round(cloud.frame.to_cloud(np.zeros((1, 3)))[0])
    header = LasHeader.new(point_format, scales, offsets)
    if "gps_time" in own and _WEEK_S < (own["gps_time"].greatest or 0) < 1e9:
        header = header.changed(encoding=header["encoding"] | 1)
    extras = [ExtraField.new(f.name, f.extra_type) for f in layout.fields if f.extra_type]
    return header.with_points(point_format, extras)


def text_returns(columns: Columns, intensity_range: tuple[float, float]) -> Returns:
    """With that range of intensity spread over 16 bits."""
    returns = Returns.of_columns(columns)
    return returns._replace(intensity=spread_intensity(returns.intensity, intensity_range))


def text_records(
    cloud: CloudMetadata, path: StrPath, layout: TextFormat, start: int, stop: int
) -> Iterator[np.ndarray]:
    """These lines as records of the `text_header`, less those that LAS cannot place."""
    header = text_header(cloud, layout)
    further = read_further_columns(path, layout, start, stop)
    for columns in read_text_points(path, layout, start, stop):
        returns = text_returns(columns, cloud.text_intensity_range)
        stored = np.rint((returns.xyz - header.offsets) / header.scales)
        fits = (np.abs(stored) < 2**31).all(1)  # neither NaN nor a far stray
        records = header.scaled(np.zeros(np.count_nonzero(fits), header.dtype))
        if layout.fields:
            values = next(further)[0][fits]
        if not len(records):
            continue
        records["X"], records["Y"], records["Z"] = stored[fits].T.astype(np.int32)
        records["return_number"] = records["number_of_returns"] = np.ones(len(records), np.uint8)
        records["classification"] = returns.label[fits]
        if layout.fields:
            _fill(records, layout.fields, values)
        records["intensity"] = returns.intensity[fits]
        yield records.array


def _fill(records: np.ndarray, fields: list[TextField], values: np.ndarray) -> None:
    extras = []
    for field, column in zip(fields, values.T, strict=True):
        if field.extra_type:
            extras.append(column.astype(f"<{field.extra_type}")[:, None].view(np.uint8))
        elif field.name == "scan_angle":
            records[field.name] = np.rint(np.nan_to_num(column) / _ANGLE_STEP_DEG).astype(np.int16)
        else:
            records[field.name] = column if field.name == "gps_time" else column.astype(np.uint16)
    if extras:
        array = records.array  # type: ignore[attr-defined]
        array["extra"] = np.hstack(extras).view(array.dtype["extra"])[:, 0]
