"""Telling whole FITS files from cut ones, without astropy's warnings."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from gphoton_ap._support.fits_structure import check_whole
from gphoton_ap._telemetry.supported import refuse_unless_imaging


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_is_whole_only_at_the_end_of_an_extension(tmp_path, pack):
    ragged = fits.Column("heap", "PJ()", array=[np.arange(2000), np.arange(3)])
    hdus = [
        fits.PrimaryHDU(np.ones((30, 40))),
        fits.table_to_hdu(Table({"a": np.arange(500)})),
        fits.BinTableHDU.from_columns([ragged]),
        fits.CompImageHDU(np.arange(900, dtype="i4").reshape(30, 30)),
    ]
    fits.HDUList(hdus).writeto(path := tmp_path / "file.fits")
    with fits.open(path, disable_image_compression=True) as opened:
        ends = {hdu.fileinfo()["datLoc"] + hdu.fileinfo()["datSpan"] for hdu in opened}
    data, whole = path.read_bytes(), set()
    for size in range(0, len(data) + 1, 1440):
        path.write_bytes(pack(data[:size]))
        try:
            check_whole(path)
        except ValueError:
            continue
        whole.add(size)
    assert whole == ends
    path.write_bytes(pack(data + b"<html>"))
    with pytest.raises(ValueError, match="not a header"):
        check_whole(path)


def test_the_optics_wheel(tmp_path):
    for name, wheel in (("e01234-nd-raw6.fits", 1), ("yes-no-maybe.fits", None)):
        refuse_unless_imaging(tmp_path / name, wheel)
    for name, wheel, kind in (("renamed.fits", 2, "grism"), ("AIS_1-fo-raw6.fits.gz", 1, "opaque")):
        with pytest.raises(ValueError, match=f"holds {kind} telemetry"):
            refuse_unless_imaging(tmp_path / name, wheel)
