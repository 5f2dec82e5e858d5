"""Refined orientations, as a table of our own and in the form that came in."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from aerolign.core.frame import Frame
from aerolign.errors import InputError
from aerolign.io.atomic import replacing
from aerolign.io.orientations.exif import read_tags
from aerolign.io.orientations.opk import write_opk
from aerolign.io.orientations.start import open_orientations
from aerolign.io.orientations.tag_pose import has_pose, sidecar_text
from aerolign.models.frame_camera import FrameCamera
from aerolign.settings.inputs import ImageSettings, TableSettings

OPK_FILE, AS_GIVEN = "opk.csv", "as_given"


def write_orientations(
    folder: Path,
    cameras: Mapping[str, FrameCamera],
    frame: Frame,
    image: ImageSettings,
    tables: TableSettings,
    photographs: Sequence[Path],
) -> list[Path]:
    """Write opk.csv, opk.prj and as_given/ in `folder`, and return the files.

    `cameras` go by the stems of the `photographs`. as_given/ gets the file of `image.orientations`
    with new poses, and an .xmp file for each photograph with a pose in its tags that is not listed
    there. Raises InputError rather than replace an input.
    """
    cameras = {stem: cameras[stem].rigid() for stem in sorted(cameras)}
    table = folder / OPK_FILE
    own, listed = [table, table.with_suffix(".prj")], set[str]()
    contents: dict[Path, bytes] = {}
    inputs = [path.with_suffix(".xmp") for path in photographs]
    if listing := open_orientations(frame, image, tables):
        contents[folder / AS_GIVEN / listing.path.name], listed = listing.rewritten(cameras)
        inputs += [listing.path, prj := listing.path.with_suffix(".prj")]
        if prj.is_file():
            contents[folder / AS_GIVEN / prj.name] = prj.read_bytes()
    for path in photographs:
        if path.stem in cameras and path.stem not in listed and has_pose(tags := read_tags(path)):
            sidecar = sidecar_text(cameras[path.stem], frame, tags)
            contents[folder / AS_GIVEN / f"{path.stem}.xmp"] = sidecar.encode()
    written, kept = [*own, *contents], {path.resolve() for path in inputs}
    for path in written:
        if path.resolve() in kept:
            raise InputError(f"{path}: is an input, and would be replaced. Choose another folder.")
    write_opk(table, cameras, frame)
    for path, content in contents.items():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return written
