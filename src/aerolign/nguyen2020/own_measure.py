"""A researcher's own similarity measure, which `fine.measure` names as `module:function`.

Only a run may call these functions, since they execute that module. Settings hold its name alone.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from numbers import Real
from pathlib import Path

import numpy as np

from aerolign.errors import InputError

# Of the i-image, the z-image, the RGB image and the mask of the pixels to compare.
OwnMeasure = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], float]
# Jobs start in the results folder, so they are told where the command looked for modules.
_SEARCH_PATH = "AEROLIGN_MEASURE_PATH"


def load_measure(name: str) -> OwnMeasure:
    """Import the function, from Python's path or else from the folder in which the run began.

    Raises InputError if that fails. So does the function, if it fails or gives no finite number.
    """
    module, _, attribute = name.partition(":")
    folders = os.environ.get(_SEARCH_PATH, str(Path.cwd())).split(os.pathsep)
    sys.path += [folder for folder in folders if folder not in sys.path]
    try:
        function = getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"fine.measure: {name} cannot be imported ({type(error).__name__}: {error}). Check its "
            "spelling and its code, and that it is installed, on PYTHONPATH or in this folder."
        ) from error

    def measure(*images: np.ndarray) -> float:
        try:
            value = function(*images)
        except Exception as error:
            value = error
        if isinstance(value, Real) and np.isfinite(float(value)):
            return float(value)
        raise InputError(
            f"fine.measure: {name} gave {value!r:.200}. It must take (i_image, z_image, image, "
            "mask) and return one finite number, also where an image is blank."
        )

    return measure


@cache
def checked_source(name: str) -> str:
    """Try `fine.measure` on small images, and return a digest of its module's file.

    That is empty for a built-in measure. Raises InputError as `load_measure` does.
    """
    if ":" not in name:
        return ""
    image = np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8)
    i_image = image.mean(-1, dtype=np.float32)
    load_measure(name)(i_image, i_image.T / 20, image, np.ones((64, 64), bool))
    file = getattr(sys.modules[name.partition(":")[0]], "__file__", None)
    if not file or name.startswith("__main__:"):
        raise InputError(f"fine.measure: jobs cannot import {name}. Put it in a file of its own.")
    os.environ[_SEARCH_PATH] = os.pathsep.join(map(os.path.abspath, sys.path))
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16]
