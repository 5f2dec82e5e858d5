"""The cloud under the planted camera."""

import numpy as np
import pytest

from .planted import WEST


@pytest.fixture(scope="module")
def lidar(tmp_path_factory, write_las, read_cloud, xyz):
    moved = xyz + np.array([WEST - 500_000, 0, 0])
    return read_cloud(write_las(tmp_path_factory.mktemp("east") / "a.las", moved))


@pytest.fixture
def start(place, lidar):
    return lambda path, **image: place(path, **{"cloud": lidar} | image)
