"""Damage and limits can be caught apart from mistakes in arguments, or with them as before."""

import astropy.units as u
import numpy as np
import pytest
from reference import TARGET

from gphoton_ap import DamagedFileError, Galex, LightCurve, LimitError


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_a_file_cut_short_is_damaged(simulated, tmp_path, suffix):
    simulated.to_lightcurve(9 * u.arcsec).write(path := tmp_path / f"curve.{suffix}")
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(DamagedFileError, match=path.name):
        LightCurve.read(path)
    assert issubclass(DamagedFileError, ValueError)


def test_a_limit_is_no_plain_mistake(simulated):
    with pytest.raises(LimitError):
        simulated.to_image(size=1 * u.deg, pixel_scale=0.1 * u.arcsec)
    with pytest.raises(LimitError):
        Galex.query_region(TARGET, 5 * u.deg)
    with pytest.raises(ValueError, match="band") as caught:
        Galex.query_region(TARGET, band="UV")
    assert not isinstance(caught.value, LimitError)
    assert issubclass(LimitError, ValueError)


def test_workers_may_be_a_numpy_integer(fake_mast):
    assert len(Galex.survey(TARGET, band="NUV", workers=np.int64(2)))
