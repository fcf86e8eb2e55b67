"""Seeded source lists in every layout: read whole or refused, and never changed in silence."""

import csv
import io
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from gphoton_ap import GalexWarning
from gphoton_ap._formats.source_lists.catalogs import read_catalog

NAMES = ["CR Dra", "#1", "007", "|x", "a,b", "a;b", "5'", "#N=2", "-", "ra", "1e5", "HD 1 2", "=A1"]
FREE_TEXT = ['say "so"', "Zo\N{LATIN SMALL LETTER E WITH DIAERESIS}", "a\N{LINE SEPARATOR}b"]
NOTES = ["", "fine", "two\nlines", "see\n#2", 'a 5" pair', "x, y; z", "\n\n", "| a = 1"]
DELIMITED = [",", ";", "\t", "|", " "]
ASCII = ["ipac", "mrt", "fixed_width", "fixed_width_two_line", "rst", "rdb"]
TYPED = ["ascii.ecsv", "fits", "votable", "parquet", "xlsx"]
LAYOUTS = [*DELIMITED, *ASCII, *TYPED]


def random_list(rng, layout):
    count = int(rng.integers(1, 7))
    dec = np.where(rng.random(count) < 0.3, -rng.random(count), rng.uniform(-89, 89, count))
    truth = SkyCoord(rng.uniform(0, 360, count), dec, unit="deg")
    pool = NAMES + FREE_TEXT * (layout in (*DELIMITED, "ascii.ecsv", "parquet"))
    if layout in ("fixed_width", "xlsx"):  # these have no way to write them as text
        pool = [name for name in pool if name[0] not in "|="]
    names = [str(name) for name in rng.choice(pool, count)]
    system = rng.choice(["icrs", "icrs", "name", "column"])
    shown = truth if system == "icrs" else truth.fk4
    ra, dec = shown.ra.deg.round(7), shown.dec.deg.round(7)
    if separator := str(rng.choice(["", ":", " "])):
        ra = shown.ra.to_string(u.hourangle, sep=separator, precision=4, pad=True)
        dec = shown.dec.to_string(sep=separator, precision=3, pad=True, alwayssign=True)
    headings = [("ra", "dec"), ("RA", "DEC"), ("c.ra", "c.dec"), ("s_ra", "s_dec")]
    headings += [("_RAJ2000", "_DEJ2000"), ("RA_ICRS", "DE_ICRS")] * (system == "icrs")
    headings = [pair for pair in headings if layout != "ipac" or "." not in pair[0]]
    x, y = ("RAB1950", "DEB1950") if system == "name" else headings[rng.integers(len(headings))]
    columns = {"name": names, x: ra, y: dec, "ra_min": np.floor(truth.ra.deg)}
    if system == "column":
        columns["equinox"] = ["B1950"] * count
    if layout in (*DELIMITED, *TYPED):
        columns["note"] = rng.choice(NOTES if layout != "fits" else NOTES[:2], count)
    order = [str(name) for name in rng.permutation(list(columns))]
    return Table(columns)[order], names, truth


def write(table, layout, path, rng):
    if layout in DELIMITED:
        quoting = csv.QUOTE_ALL if layout == " " else int(rng.choice([0, 1]))
        writer = csv.writer(text := io.StringIO(), delimiter=layout, quoting=quoting)
        writer.writerows([table.colnames, *table.iterrows()])
        top = rng.choice(["", "# my stars\r\n", "My stars\r\n\r\n"])
        path.write_bytes((top + text.getvalue()).encode(rng.choice(["utf-8", "utf-16"])))
    elif layout == "xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        for row in (table.colnames, *table.as_array().tolist()):
            book.active.append(row)
        book.save(path)
    else:
        with warnings.catch_warnings(action="ignore"):
            table.write(path, format=f"ascii.{layout}" if layout in ASCII else layout)


def outcome(path, names, truth, may_refuse=False):
    """What became of a list. A row that is lost or moved in silence fails the test."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GalexWarning)
        try:
            targets = read_catalog(path)
        except ValueError as error:
            if not may_refuse or path.name not in str(error):
                raise
            return "refused"
    if caught and len(targets) != len(names):
        return "warned"
    assert len(targets) == len(names), path.read_bytes()
    found = SkyCoord(targets.ra, targets.dec, unit="deg")
    assert found.separation(truth).arcsec.max() < 0.01, path.read_bytes()
    return "whole" if list(targets.name) == names else "renamed"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sound_list_is_read_whole(layout, tmp_path):
    for seed in range(12):
        rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
        table, names, truth = random_list(rng, layout)
        write(table, layout, path := tmp_path / f"stars{seed}", rng)
        assert outcome(path, names, truth) == "whole", (seed, table)


@pytest.mark.parametrize("delimiter", DELIMITED[:4])
def test_a_damaged_list_is_read_whole_or_refused(delimiter, tmp_path):
    """Stray quotation marks, and lost or doubled line ends, where a cell starts or stops."""
    seen = set()
    for seed in range(60):
        rng = np.random.default_rng([seed, ord(delimiter)])
        table, names, truth = random_list(rng, delimiter)
        writer = csv.writer(file := io.StringIO(), delimiter=delimiter, lineterminator="\n")
        writer.writerows(table.iterrows())
        body = "\n" + file.getvalue()
        for _ in range(rng.integers(1, 3)):
            edges = [at for at, mark in enumerate(body[:-1]) if at and mark in (delimiter, "\n")]
            at, damage = rng.choice(edges), rng.integers(4)
            change = [body[at] + '"', '"' + body[at], body[at] + "\n", " " + body[at]][damage]
            body = body[:at] + change + body[at + 1 :]
        (path := tmp_path / "stars.csv").write_text(delimiter.join(table.colnames) + body, "utf-8")
        seen.add(outcome(path, names, truth, may_refuse=True))
    assert {"whole", "refused"} <= seen
