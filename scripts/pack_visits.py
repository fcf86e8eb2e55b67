"""Pack the mission's table of visits, with eclipse numbers, into the package.

    python scripts/pack_visits.py FOLDER

FOLDER holds two files. ``visits.parquet`` has the visits in MAST's GR6/7 tables, as the ``vasca``
package (version 1.0.16, by Rolf Buehler) distributes them. ``known_eclipses.csv`` has the numbers
and start times of some eclipses, from GFCAT (Million et al. 2023). It is used only to fit the
eclipse number as a function of time.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from gphoton_ap._instrument import visits

DEGREE = 5  # the orbit's period shrank slowly, and not at a steady rate
# The fit follows the first leg of each eclipse. The last leg starts up to 0.3 orbit later.
MIDDLE_OF_NIGHT = 0.1


def eclipse_numbers(start, known):
    """The eclipse of each start time, from a table of known ``start`` and ``eclipse``."""
    orbits = Polynomial.fit(known["start"], known["eclipse"], DEGREE)
    return np.rint(orbits(np.asarray(start)) - MIDDLE_OF_NIGHT).astype(int)


def main(folder):
    table = pd.read_parquet(folder / "visits.parquet").sort_values("start")
    table["eclipse"] = eclipse_numbers(table["start"], pd.read_csv(folder / "known_eclipses.csv"))
    columns = {name: table[name].to_numpy() for name in visits.Visits.__dataclass_fields__}
    np.savez_compressed(visits.PATH, **visits.pack(visits.Visits(**columns)))
    print(
        f"{len(table):,} visits in {table['eclipse'].nunique():,} eclipses: "
        f"{visits.PATH.stat().st_size:,} bytes in {visits.PATH}"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
