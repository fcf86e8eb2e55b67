"""Angular units, free of numpy so that the command's help can use them and stay quick."""

import math

ARCSEC_PER_DEGREE = 3600.0
ARCSEC_PER_RADIAN = math.degrees(ARCSEC_PER_DEGREE)
