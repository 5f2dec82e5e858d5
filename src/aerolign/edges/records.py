"""What the jobs of the fine stage hand each other."""

import numpy as np

from aerolign.models.camera import PARAMETERS

TIE = np.dtype(
    [
        ("x", "f8"),  # local metres; these five are means over the tie's edges
        ("y", "f8"),
        ("z", "f8"),
        ("height", "f8"),
        ("relief", "f8"),
        ("offset", "f8", 2),  # from the global model, in metres east and north
        ("information", "f8", (2, 2)),  # the inverse of its covariance
        ("strength", "f8"),  # the orientation correlation, in standard deviations of chance
        ("roof", "?"),
        ("patch", "i4"),
        ("side", "u1"),  # the number of its mosaic segment
        ("length_m", "f8"),  # the sum of its edges' weights
    ]
)
POSE = np.dtype(
    [
        ("patch", "i4"),
        ("pose", "f8", len(PARAMETERS)),
        ("measure_before", "f8"),
        ("measure_after", "f8"),
        ("mi_before", "f8"),
        ("mi_after", "f8"),
        ("evaluations", "i4"),
        ("pose_weight", "f8"),  # in the IDW
    ]
)
NODE_M = 25.0  # between the nodes of the fields
PARTITION_CELL_M = 5.0  # an odd part of that, so that every node is the centre of a cell
SEGMENT, AMBIGUOUS = range(2)  # the bands of a partition
TYPICAL_ROOF_M = 10.0  # three storeys; a band of reliability.tif is named after it
# A window's bands after the four of the field: the share of the relief that leans, the field's
# uncertainty on the ground and on a typical roof, the log odds of change, and the residual of the
# NCMI cross-check.
RELIEF, UNCERTAINTY, CHANGE_ODDS, NCMI_RESIDUAL, BAND_COUNT = 4, slice(5, 7), 7, 8, 9
FITTED_TIE = np.dtype([*TIE.descr, ("weight", "f8"), ("residual", "f8", 2), ("held_out", "f8", 2)])
PATCH = np.dtype(
    [
        ("patch", "i4"),
        ("status", "U8"),
        ("ties", "i4"),
        ("clear_ties", "i4"),
        ("evidence", "f8"),
        ("sigma_worst_m", "f8"),  # of the patch's shift, from its own ties alone
        ("sigma_best_m", "f8"),
        ("worst_direction_deg", "f8"),
    ]
)
