"""Where the images of a block have their files, and the marks that a failed one leaves there."""

import os
import re
from pathlib import Path

from aerolign.errors import Fault
from aerolign.io.atomic import read_json, write_json

_MARK = b'{\n "fault": {'


def folder_name(name: str) -> str:
    """A name, with whatever a shell or a rule could misread as a percent code."""
    return re.sub(
        r"[^\w.-]|^[.-]", lambda odd: "".join(f"%{byte:02X}" for byte in os.fsencode(odd[0])), name
    )


def image_folder(stem: str) -> str:
    """That of one image of a block, from the dataset's folder, with a closing slash."""
    return f"images/{folder_name(stem)}/"


def reference_folder(folder: Path) -> Path:
    """The dataset's folder, which has the reference's files, from that of any of its images."""
    above = folder.absolute().parent
    return above.parent if above.name == "images" and (above.parent / "block").is_dir() else folder


def write_fault(path: Path, fault: Fault) -> None:
    """Mark an output that a failed job could not write. The jobs that need it pass that on."""
    write_json(path, {"fault": fault})


def fault_in(*paths: Path) -> Fault | None:
    """The fault that the first marked one of these files holds."""
    for path in paths:
        with path.open("rb") as file:
            if file.read(len(_MARK)) == _MARK:
                return Fault(**read_json(path)["fault"])
    return None
