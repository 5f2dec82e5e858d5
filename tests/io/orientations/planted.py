"""One camera, and the files in which each maker would write it."""

import numpy as np
import pyproj
import pytest
from PIL import Image
from PIL.TiffImagePlugin import IFDRational
from scipy.spatial.transform import Rotation

from aerolign.io.orientations.refined import write_orientations
from aerolign.settings.inputs import ImageSettings, TableSettings

# Three degrees east of its zone's meridian, where true north is 2.1° west of grid north.
UTM, WEST, SOUTH = "EPSG:32631", 735_000, 5_000_000
X, Y, Z, ANGLES = WEST + 50.25, SOUTH + 20.5, 135.75, (12.5, -7.25, 100.0)
LON, LAT = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(X, Y)
LENS = {"focal_px": 150}
STEP = np.array([1.5, -2, 3, 0.01, -0.02, 0.03])
DJI = {
    "GpsLatitude": f"{LAT:.9f}",
    "GpsLongtitude": f"{LON:.9f}",
    "AbsoluteAltitude": f"+{Z}",
    "RelativeAltitude": "+100.00",
    "GimbalYawDegree": "+90.0",
    "GimbalPitchDegree": "-60.0",
    "GimbalRollDegree": "+0.00",
    "CalibratedFocalLength": "3100",
    "CalibratedOpticalCenterX": "2000",
    "DewarpData": "2020-01-01;3000,3020,-40,20,-0.1,0.02,0.001,0.002,0.003",
    "DewarpFlag": "0",
}
SPACES = {
    "drone-dji": "http://www.dji.com/drone-dji/1.0/",
    "drone-parrot": "http://www.parrot.com/drone-parrot/1.0/",
    "Camera": "http://pix4d.com/camera/1.0/",
}
FULL_SIZE = {0xA002: 4000, 0xA003: 3000}
FOCAL_PLANE = {0x920A: 6.0, 0xA20E: 5000.0, 0xA20F: 5000.0, 0xA210: 3}
TERMS = (-0.1, 0.02, 0.001, 0.002, 0.003)
HEADER = "name,x,y,z,omega,phi,kappa\n"


def photograph(path, xmp=None, exif=FULL_SIZE, size=(200, 150), gps=True):
    """DJI writes attributes, and the others elements."""
    tags = Image.Exif()
    tags[0x8769] = dict(exif)
    if gps:
        lat, lon = ((IFDRational(round(v * 1e7), 10**7), 0, 0) for v in (LAT, LON))
        tags[0x8825] = {1: "N", 2: lat, 3: "E", 4: lon, 6: Z}
    attributes, elements = [f'xmlns:{key}="{uri}"' for key, uri in SPACES.items()], []
    for prefix, items in (xmp or {}).items():
        for name, text in items.items():
            if prefix == "drone-dji":
                attributes.append(f'{prefix}:{name}="{text}"')
            else:
                elements.append(f"<{prefix}:{name}>{text}</{prefix}:{name}>")
    packet = (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-'
        f'syntax-ns#"><rdf:Description {" ".join(attributes)}>{"".join(elements)}'
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()
    if path.suffix == ".tif":
        tags[700] = packet
        content, tags = tags.tobytes(), Image.Exif()
        tags.load(content)  # Pillow's TIFF writer needs directories that it has read
    Image.new("RGB", size, (90, 120, 60)).save(path, exif=tags, xmp=packet)
    return path


def bearing_and_tilt(direction):
    """From true north, by a geodesic, and from the nadir."""
    to_degrees = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True)
    ahead = to_degrees.transform(X + direction[0], Y + direction[1])
    bearing = pyproj.Geod(ellps="WGS84").inv(LON, LAT, *ahead)[0]
    return bearing % 360, np.degrees(np.arccos(-direction[2]))


def assert_planted(image, lidar, angles=ANGLES):
    camera = image.sensor
    assert lidar.frame.to_cloud(camera.position_m[None])[0] == pytest.approx([X, Y, Z], abs=2e-3)
    expected = Rotation.from_euler("XYZ", angles, degrees=True).as_matrix()
    np.testing.assert_allclose(camera.rotation, expected, atol=1e-5)


def assert_same(camera, other):
    np.testing.assert_allclose(camera.position_m, other.position_m, atol=1e-3)
    np.testing.assert_allclose(camera.rotation, other.rotation, atol=1e-6)


def refined(folder, path, lidar, image, **settings):
    """The camera after STEP, which is written in `folder`."""
    camera, given = image.sensor.adjusted(STEP), ImageSettings(files=[path], **settings)
    files = write_orientations(
        folder, {path.stem: camera}, lidar.frame, given, TableSettings(), [path]
    )
    assert sorted(files) == sorted(each for each in folder.rglob("*") if each.is_file())
    return camera


def row(mark=" ", name="a b.jpg", xyz=(X, Y, Z), angles=ANGLES):
    return mark.join([name, *(repr(float(value)) for value in (*xyz, *angles))])


MATRIX = Rotation.from_euler("XYZ", ANGLES, degrees=True).as_matrix().T.ravel()
GON, RADIANS = np.divide(ANGLES, 0.9), np.radians(ANGLES)
TABLES = {
    "Pix4D": f"imageName X Y Z Omega Phi Kappa\n{row(name='other.jpg')}\n{row()}\n",
    "Metashape": "# Cameras (2)\n# PhotoID, X, Y, Z, Omega, Phi, Kappa, r11, r12, r13, r21, r22, "
    "r23, r31, r32, r33\n" + "\t".join([row("\t", "a b"), *map(str, MATRIX)]) + "\n",
    "estimates": "#Label,X/Easting,Y/Northing,Z/Altitude,X_est,Y_est,Z_est,Omega_est,Phi_est,"
    f"Kappa_est\n{row(',', 'a b.JPG,1,2,3')}\nlost.JPG,1,2,3,,,,,,\n#Total error,,,\n",
    "apostrophes": "'filename' 'x' 'y' 'z' 'omega' 'phi' 'kappa'\n" + row(name="'a b'"),
    "spreadsheet": "Flug 7;;\r\n\r\nPhoto;Easting (m);Northing (m);Height (m);Omega [gon];"
    "Phi [gon];Kappa [gon]\r\n" + row(";", '"D:\\a;b\\A B"', angles=GON).replace(".", ",") + "\r\n",
    "remark": f"Angles in radians\nPhoto ID  E  N  H  O  P  K\n{row('   ', angles=RADIANS)}\n",
    "line of units": f"id x y z omega phi kappa\n- m m m gon gon gon\n{row(angles=GON)}\n",
    "feet": f"name,x,y,z (ft),omega,phi,kappa\n{row(',', xyz=(X, Y, Z / 0.3048))}\n",
    "no header": row(",") + "\n",
}


def reconstruction(is_on_grid):
    """Three shots, 300 m from the origin. Their GPS positions are topocentric either way."""
    origin = np.array([X - 300, Y, 0])
    lon, lat = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*origin[:2])
    to_earth = pyproj.Transformer.from_crs(pyproj.CRS(UTM).to_3d(), 4978)
    axes = Rotation.from_euler("ZX", [lon + 90, 90 - lat], degrees=True).as_matrix()

    def topocentric(xyz):
        return np.subtract(to_earth.transform(*xyz), to_earth.transform(*origin)) @ axes

    shots = {}
    for name, north_m in (("a.jpg", 0), ("b.jpg", 60), ("c.jpg", 120)):
        xyz = np.array([X, Y + north_m, Z])
        turn = Rotation.from_euler("XYZ", ANGLES, degrees=True).as_matrix() * [1, -1, -1]
        if not is_on_grid:
            steps = [topocentric(xyz + step) - topocentric(xyz) for step in np.eye(3)]
            turn = np.transpose(steps / np.linalg.norm(steps, axis=1)[:, None]) @ turn
        centre = xyz - origin if is_on_grid else topocentric(xyz)
        shots[name] = {
            "rotation": Rotation.from_matrix(turn.T).as_rotvec().tolist(),
            "translation": (-turn.T @ centre).tolist(),
            "camera": "v2 mine",
            "gps_position": (topocentric(xyz) + np.array([3, 2, 0])).tolist(),
        }
    camera = {"projection_type": "brown", "width": 4000, "height": 3000, "focal_x": 0.75}
    camera |= {"focal_y": 0.755, "c_x": -0.01, "c_y": 0.005}
    camera |= dict(zip(("k1", "k2", "p1", "p2", "k3"), TERMS, strict=True))
    return {
        "cameras": {"v2 mine": camera},
        "shots": shots,
        "rig_cameras": {"r": {"rotation": [0, 0, 0], "translation": [0, 0, 0]}},
        "rig_instances": {"0": {"rig_camera_ids": {"a.jpg": "r"}}},
        "reference_lla": {"longitude": lon, "latitude": lat, "altitude": 0},
    }
