"""Checks of what the public steps are given. Each raises a ValueError that names the argument."""

import numpy as np
from numpy.typing import ArrayLike


def finite_array(name: str, value: ArrayLike, *shape: int | str, least: int = 0) -> np.ndarray:
    """The value as floats, if it has at least `least` rows and this shape.

    A word in `shape` stands for any length, and no `shape` for any shape.
    """
    array = np.atleast_1d(np.asarray(value, float))
    lengths = zip(shape, array.shape, strict=False)
    differs = any(wanted != length for wanted, length in lengths if isinstance(wanted, int))
    if shape and (differs or array.ndim != len(shape)):
        wanted = str(shape).replace("'", "")
        raise ValueError(f"{name} must have the shape {wanted}, and has {array.shape}.")
    if len(array) < least:
        raise ValueError(f"{name} needs {least} or more rows, and has {len(array)}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values. Leave them out.")
    return array


def opaque_rgba(image: ArrayLike) -> np.ndarray:
    """(rows, cols, 4) of an 8-bit image in grey or RGB."""
    image = np.asarray(image)
    rgb = np.dstack([image] * 3) if image.ndim == 2 else image
    if rgb.dtype != np.uint8 or rgb.shape[2:] != (3,) or not rgb.size:
        raise ValueError(
            "image must be uint8 of the shape (rows, cols) or (rows, cols, 3), "
            f"and is {image.dtype} of the shape {image.shape}."
        )
    return np.dstack([rgb, np.full(rgb.shape[:2], 255, np.uint8)])


def require_positive(**options: float) -> None:
    """Each option must be finite and above zero."""
    for name, value in options.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be above zero, and is {value}.")
