"""Numbers fitted to real stars, and written, by scripts/fit_real_detector.py."""

from .position_loss import LossModel
from .repeatability import Repeatability

NUV_LOSS = LossModel(
    map=(
        0.00156, -0.04971, 0.03747, 0.25184, 0.05681, -0.06858, 0.01755, 0.04571,
        -0.11931, -0.13172, 0.05301, 0.01327, -0.04747, 0.04824, 0.46603, 0.22573,
        -0.03147, -0.08536, -0.17050, 0.35317, 0.38359, 0.28560, 0.10056, -0.22923,
        0.06630, 0.17180, -0.09523, -0.00813, -0.01142, 0.03539, 0.07171, -0.01637,
        0.00365, 0.03206, -0.00560, 0.00025, 0.05301, 0.12999, 0.02705, 0.02942,
        0.05833,
    ),
    gentle_fraction=0.5192,
    knee=1.3911,
    steepness=6.0000,
)  # fmt: skip

_FUV = Repeatability(
    floor=0.0434,
    hotspot=0.1134,
    early_leg=0.0620,
    width=0.0650,
    width_at_rim=0.0994,
    faint_at_rim=1.0000,
    map_at_rim=0.0000,
    corrected=0.0000,
)
_NUV = Repeatability(
    floor=0.0139,
    hotspot=0.0489,
    early_leg=0.0000,
    width=0.0191,
    width_at_rim=0.3183,
    faint_at_rim=0.4000,
    map_at_rim=0.0089,
    corrected=0.1088,
)
REPEATABILITY = {"FUV": _FUV, "NUV": _NUV}
