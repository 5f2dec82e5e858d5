"""One file of a cloud, as its header and a sample of its points show it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aerolign.core.cloud import TextFormat
from aerolign.io.archives import open_bytes, plain_name, size_of
from aerolign.io.clouds.las import REGISTRATION_FIELDS, Fields, open_las
from aerolign.io.clouds.las_crs import StatedCrs, stated_by
from aerolign.io.clouds.returns import Returns
from aerolign.io.clouds.surface_models import SurfaceSample, sample_surface
from aerolign.io.clouds.text_fields import COLOURS, with_fields
from aerolign.io.clouds.xyz import detect_format, read_text_points, sample_text
from aerolign.io.sources import is_raster
from aerolign.settings.inputs import LidarSettings, TableSettings


@dataclass
class OpenedFile:
    path: str
    count: int
    sample: Returns
    stated: StatedCrs
    claimed: np.ndarray | None = None  # (2, 3): the header's least and greatest x, y, z
    text: TextFormat | None = None
    surface: SurfaceSample | None = None
    brightest: int = 0  # of the colours that were seen

    @property
    def name(self) -> str:
        return Path(self.path).name

    def positions(self) -> Iterator[np.ndarray]:
        """(n, 3) of all the points of a LAS or text file."""
        if self.text:
            chunks = read_text_points(self.path, self.text, 0, self.count)
            yield from (Returns.of_columns(columns).xyz for columns in chunks)
            return
        with open_las(self.path, REGISTRATION_FIELDS) as las:
            yield from (Returns.of_records(records).xyz for records in las.read(0, las.count))

    def runs(self, budget: int, count: int) -> list[np.ndarray]:
        """(n, 2) positions in up to `count` runs of a LAS file, of about `budget` points in all."""
        with open_las(self.path, Fields.base()) as las:
            return [np.column_stack([run.x, run.y]) for run in las.sample(budget, count)]


def open_cloud_file(
    path: Path, budget: int, lidar: LidarSettings, tables: TableSettings
) -> OpenedFile | None:
    """With about `budget` of its points; None if it has none. Raises InputError."""
    size_of(path)
    with open_bytes(path) as file:
        is_las = file.read(4) == b"LASF" or plain_name(path).suffix.lower() in (".las", ".laz")
    if is_raster(path):
        surface = sample_surface(path, lidar, budget)
        sample = Returns.of_columns(dict(zip("xyz", surface.xyz.T, strict=True)))
        count = surface.layout.cols * surface.layout.rows
        opened = OpenedFile(str(path), count, sample, StatedCrs(surface.reference), surface=surface)
        return opened if len(surface.xyz) else None
    return _open_las(path, budget, lidar) if is_las else _open_text(path, budget, lidar, tables)


def _open_text(
    path: Path, budget: int, lidar: LidarSettings, tables: TableSettings
) -> OpenedFile | None:
    layout, brightest = with_fields(path, detect_format(path, lidar, tables))
    count, columns = sample_text(path, layout, budget)
    sample = Returns.of_columns(columns)
    sample = sample.taken(np.isfinite(sample.xyz).all(1))
    if not len(sample.xyz):
        return None
    stated = stated_by(None, path, sample.middle(lidar.swap_xy))
    return OpenedFile(str(path), count, sample, stated, text=layout, brightest=brightest)


def _open_las(path: Path, budget: int, lidar: LidarSettings) -> OpenedFile | None:
    with open_las(path, REGISTRATION_FIELDS | Fields.RGB) as las:
        if not las.count:
            return None
        runs = list(las.sample(budget, runs=int(np.clip(budget // 500, 8, 48))))
    header, sample = las.header, Returns.joined(map(Returns.of_records, runs))
    names = [name for name in COLOURS if name in (header.dtype.names or ())]
    brightest = max((int(run.array[name].max()) for run in runs for name in names), default=0)
    stated = stated_by(header, path, sample.middle(lidar.swap_xy))
    claimed = np.nan_to_num(header.bounds).clip(-1e15, 1e15)
    return OpenedFile(str(path), las.count, sample, stated, claimed, brightest=brightest)
