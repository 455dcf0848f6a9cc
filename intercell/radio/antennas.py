"""Sector antennas. Users' antennas are isotropic.

Each function returns the gain in dBi toward `azimuth_deg` (from the boresight, −180 to 180) and
`depression_deg` (below the horizon), which broadcast together. A depression of None leaves the
vertical pattern out, as if the antenna were tilted straight at every user.
"""

import numpy as np

from intercell.arrays import Floats


def case_1_dbi(
    azimuth_deg: Floats, depression_deg: Floats | None, tilt_deg: Floats | float = 15
) -> Floats:
    """Return the gain of TR 36.814 case 1.

    14 − min(Ah + Av, 25), with Ah = min(12·(φ/70°)², 25) and Av = min(12·((θ − tilt)/10°)², 20).
    """
    loss_db = _parabola_db(azimuth_deg, 70, 25)
    if depression_deg is not None:
        loss_db = loss_db + _parabola_db(depression_deg - tilt_deg, 10, 20)
    return 14 - np.minimum(loss_db, 25)


def itu_dbi(
    azimuth_deg: Floats, depression_deg: Floats | None, tilt_deg: Floats | float = 12
) -> Floats:
    """Return the gain of ITU-R M.2135 section 8.5.1.1.

    17 − min(Ah + Av, 20), with Ah = min(12·(φ/70°)², 20) and Av = min(12·((θ − tilt)/15°)², 20).
    """
    loss_db = _parabola_db(azimuth_deg, 70, 20)
    if depression_deg is not None:
        loss_db = loss_db + _parabola_db(depression_deg - tilt_deg, 15, 20)
    return 17 - np.minimum(loss_db, 20)


def calibration_dbi(
    azimuth_deg: Floats, depression_deg: Floats | None, tilt_deg: Floats | float = 12
) -> Floats:
    """Return the gain of TR 38.901 clause 7.8.1: 10 stacked elements, half a wave apart.

    An element has 8 − min(Ah + Av, 30), with Ah = min(12·(φ/65°)², 30) and Av the same in θ.
    Steered down, the column adds 10·log(sin²(5x) / (10·sin²(x/2))), x = π·(sin θ − sin tilt).
    """
    loss_db = _parabola_db(azimuth_deg, 65, 30)
    if depression_deg is None:
        return 8 - loss_db + 10
    loss_db = loss_db + _parabola_db(depression_deg, 65, 30)
    turns = (np.sin(np.radians(depression_deg)) - np.sin(np.radians(tilt_deg))) / 2
    # Written with sinc, which has no 0/0 on the beam's axis.
    column = 10 * (np.sinc(10 * turns) / np.sinc(turns)) ** 2
    gain_dbi: Floats = 8 - np.minimum(loss_db, 30) + 10 * np.log10(column)
    return gain_dbi


def _parabola_db(angle_deg: Floats, beamwidth_deg: float, most_db: float) -> Floats:
    return np.minimum(12 * (angle_deg / beamwidth_deg) ** 2, most_db)
