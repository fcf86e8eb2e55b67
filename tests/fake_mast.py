"""A small MAST on loopback, over simulated photons, for tests that have no reference data.

It runs the client's SQL in SQLite. The field is a 20 count/s star at TARGET (3 in FUV) with a
2 count/s neighbour 40 arcsec north, and photons out to 90 arcsec. Its eclipses are:

1. 200 s from START, both bands, with a dropout from 60 to 72 s
2. 100 s a day later, both bands; the second leg of a calibration eclipse
3. 60 s after two days, NUV only, with the target 0.59 deg off centre
4. 50 s after three days, NUV aspect but no photons
"""

import io
import itertools
import json
import math
import re
import socket
import sqlite3
import struct
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlparse

import astropy.units as u
import numpy as np
from astropy.io import fits
from reference import TARGET, galex_time

from gphoton_ap._mast import memory
from gphoton_ap.simulate import Source, Visit, simulate_photons

START = 800_000_000.995
DAY = 86400
RATES = {"NUV": 20.0, "FUV": 3.0}
SKY = {"NUV": 1e-3, "FUV": 1.5e-4}
REDDENING = (0.04, 0.05)  # of the star and its neighbour
GLOBAL_RATE = 300  # a good event every 5 ms, and one without a position every 10 ms
NEIGHBOUR = TARGET.directional_offset_by(0 * u.deg, 40 * u.arcsec)
VISITS = [
    Visit(galex_time(START), 200 * u.s, dropouts=[(60, 72) * u.s]),
    Visit(galex_time(START + DAY), 100 * u.s, roll=50 * u.deg),
    Visit(
        galex_time(START + 2 * DAY),
        60 * u.s,
        dither=10 * u.arcsec,
        pointing=TARGET.directional_offset_by(1 * u.rad, 0.59 * u.deg),
    ),
    Visit(galex_time(START + 3 * DAY), 50 * u.s, dropouts=[(0, 50) * u.s]),
]

_APART = "apart(ra, dec, {0}, {1})"
_CONE = f"where time >= {{3}} and time < {{4}} and flag = {{5}} and {_APART} <= {{2}}"
_FUNCTIONS = {
    "fGetNearbyAspectEq": f"select time, band, 60 * {_APART} as distance from aspect "
    "where time between {3} and {4} and distance <= {2}",
    "fGetNearbyVisitObjEq": f"select objid from visitphotoobjall where 60 * {_APART} <= {{2}}",
    "fGetNearbyObjEq": f"select objid from photoobjall where 60 * {_APART} <= {{2}}",
    "fGetNearbyObjEqNUVAllColumns": f"select * from NUVnear {_CONE}",
    "fGetNearbyObjEqFUVAllColumns": f"select * from FUVnear {_CONE}",
}
_LONG_INTEGERS = ("time", "tick", "good", "objid", "photoextractid")


def simulate(band, visits):
    stars = [Source(TARGET, RATES[band]), Source(NEIGHBOUR, RATES[band] / 10)]
    visits = visits if band == "NUV" else visits[:2]
    return simulate_photons(
        TARGET,
        90 * u.arcsec,
        stars,
        visits,
        band=band,
        sky=SKY[band],
        global_rate=GLOBAL_RATE,
        seed=7,
    )


def _table(db, name, **columns):
    values = [column.tolist() for column in np.broadcast_arrays(*columns.values())]
    db.execute(f"create table {name} ({', '.join(columns)})")
    db.executemany(
        f"insert into {name} values ({', '.join('?' * len(columns))})", zip(*values, strict=True)
    )
    if "time" in columns:
        db.execute(f"create index {name}_time on {name} (time)")


def _apart(*degrees):
    ra, dec, ra0, dec0 = map(math.radians, degrees)
    across = math.cos(dec) * math.cos(dec0) * math.sin((ra - ra0) / 2) ** 2
    return math.degrees(2 * math.asin(math.sqrt(math.sin((dec - dec0) / 2) ** 2 + across)))


def _catalog_columns(which):
    columns = {"e_bv": np.array(REDDENING)[which]}
    for band, zero_point in (("nuv", 20.08), ("fuv", 18.82)):
        instrumental = -2.5 * np.log10(RATES[band.upper()] / np.array([1, 10]))[which]
        columns |= {f"{band}_mag": zero_point + instrumental, f"{band}_skybg": SKY[band.upper()]}
        columns |= {f"{band}_fwhm_world": 0.0015, f"{band}_artifact": 0}
        sizes = {"a_world": 0.001, "b_world": 0.0008, "theta_j2000": 30.0, "kron_radius": 3.5}
        columns |= {f"{band}_{name}": value for name, value in sizes.items()}
        for k, loss in enumerate([2.09, 1.33, 0.59, 0.23, 0.13, 0.09, 0.07], 1):
            columns |= {
                f"{band}_mag_aper_{k}": instrumental + loss,
                f"{band}_magerr_aper_{k}": -999.0,
            }
    return columns


def _database(photons):
    db = sqlite3.connect(":memory:", check_same_thread=False)
    db.create_function("apart", 4, _apart, deterministic=True)
    for band, events in photons.items():
        ms = np.floor(np.round(events.time.galexsec * 1000, 3)).astype(int)
        plain = {name: np.asarray(events[name], dtype=float) for name in ("ra", "dec", "xi", "eta")}
        _table(db, f"{band}near", time=ms, **plain, x=0.0, y=0.0, flag=0, q=12, ya=9)
        stamps = np.concatenate(
            [np.arange(*span, 5) for span in np.rint(events.gti.galexsec * 1000).astype(int)]
        )
        _table(db, f"{band}PhotonsV", time=stamps, flag=0)
        _table(db, f"{band}PhotonsNULLV", time=stamps[::2])
    aspect = photons["NUV"].meta["observation"].aspect
    aspect = aspect.take(aspect.continues)
    _table(
        db,
        "aspect",
        eclipse=aspect.eclipse,
        time=np.rint(aspect.t * 1000).astype(int),
        ra=aspect.ra,
        dec=aspect.dec,
        twist=aspect.roll,
        flag=0,
        ra0=aspect.ra0,
        dec0=aspect.dec0,
        twist0=aspect.roll0,
        band=np.where(aspect.eclipse <= 2, "FUV/NUV", "NUV"),
    )
    which, visit = np.array([0, 1, 0, 1]), np.array([1, 1, 2, 2])
    place = {"ra": TARGET.ra.deg, "dec": np.array([TARGET.dec.deg, NEIGHBOUR.dec.deg])[which]}
    ids = {"objid": 6 * 10**18 + np.arange(4), "photoextractid": 5 * 10**18 + visit}
    _table(db, "visitphotoobjall", **ids, **place, fov_radius=0.01, **_catalog_columns(which))
    db.execute(
        "create table photoobjall as select * from visitphotoobjall where photoextractid = "
        f"{5 * 10**18 + 1}"
    )
    start, seconds = START + 315964800 + np.array([0, DAY]), np.array([200.0, 100.0])
    times = {"expstar": start, "expend": start + seconds, "exptime": seconds}
    _table(
        db,
        "visitphotoextract",
        photoextractid=5 * 10**18 + np.array([1, 2]),
        mpstype=["MIS", "CAI"],
        eclipse=[1, 2],
        leg=[1, 2],
        **{b + name: values for b in "nf" for name, values in times.items()},
    )
    return db


def _reply(names, rows):
    kinds = [
        "string" if name in _LONG_INTEGERS or name in ("band", "mpstype") else "float"
        for name in names
    ]
    table = {
        "ExtendedProperties": {"Paging": {"rowsTotal": len(rows)}},
        "Fields": [{"name": name, "type": kind} for name, kind in zip(names, kinds, strict=True)],
        "Rows": [
            [str(v) if kind == "string" else v for v, kind in zip(row, kinds, strict=True)]
            for row in reversed(rows)
        ],
    }
    return {"status": "COMPLETE", "msg": "", "data": {"Tables": [table]}}


def scanned_seconds(sql):
    """How much of the whole detector's events a query reads."""
    spans = set(re.findall(r"PhotonsV where time >= (\d+) and time < (\d+)", sql))
    return sum(int(stop) - int(start) for start, stop in spans) / 1000


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # connections are kept, as they are at MAST
    disable_nagle_algorithm = True

    def log_message(self, *args):
        pass

    def drip(self):
        self.send_response(200)
        self.send_header("Content-Length", "1000")
        self.end_headers()
        for _ in range(999):  # a write fails once the client has left
            self.wfile.write(b" ")
            time.sleep(0.05)

    def do_GET(self):
        fake, url = self.server.fake, urlparse(self.path)
        sql = parse_qs(url.query).get("query", [None])[0]
        with fake.lock:
            if sql and url.path != urlparse(fake.server).path:
                return self.send_error(410)
            fake.log.append(sql or url.path)
            fault = fake.faults.pop(0) if fake.faults else fake.always
            fault = fake.fault_for(sql or url.path) or fault
            sql = sql and fake.rewrite(sql)
            body = (
                fake.files.get(url.path)
                if sql is None
                else fake.answer(sql, short=fault == "short")
            )
        self.close_connection = fault in ("reset", "hang", "drip", "cut") or body is False
        if fault == "reset" or body is False:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            return self.connection.close()
        if fault == "hang":
            return self.rfile.read(1)
        if fault == "drip":
            return self.drip()
        body = {
            "error": b'{"status": "ERROR", "msg": "A transport-level error has occurred."}',
            "refuse": b'{"status": "ERROR", "msg": "Incorrect syntax."}',
            "wait": b'{"status": "ERROR", "msg": "The wait operation timed out"}',
            "html": b"<html>Back soon</html>",
            "executing": b'{"status": "EXECUTING"}',
            "timeout": b'{"status": "ERROR", "msg": "Execution Timeout Expired"}',
        }.get(fault, body)
        self.send_response(int(fault) if fault.isdigit() else 404 if body is None else 200)
        self.send_header("Content-Length", str(len(body or b"")))
        self.end_headers()
        return self.wfile.write(body[: len(body) // 2] if fault == "cut" else body or b"")


class FakeMast:
    """The server. ``photons`` is what it holds, by band; `reset` lists what tests may set."""

    def __init__(self, visits=VISITS):
        self.photons = {band: simulate(band, visits) for band in RATES}
        self.lock, self._db, self.files = threading.Lock(), _database(self.photons), {}
        detector = self.photons["NUV"].meta["observation"].detector
        for name, image in (("flat", detector.flat), ("mask", detector.mask)):
            fits.writeto(buffer := io.BytesIO(), image.astype("f4"))
            self.files |= {f"/cal/{band}_{name}.fits": buffer.getvalue() for band in RATES}
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.fake, self._http.handle_error = self, lambda *_: None
        self.address = f"http://127.0.0.1:{self._http.server_port}"
        self._moves = itertools.count()
        self.move()
        threading.Thread(target=self._http.serve_forever, args=(0.05,), daemon=True).start()

    def move(self):
        """Start afresh at a new path, where no request that an earlier test abandoned can land."""
        with self.lock:
            self.server = f"{self.address}/query{next(self._moves)}"
            self.reset()

    def reset(self):
        # For the next requests: reset, cut, hang, drip, html, executing, timeout, wait, error,
        # refuse, short, or a status.
        self.faults = []
        self.always = "ok"  # the fault once those run out
        self.fault_for = lambda sql: None  # a fault that depends on the request
        self.rewrite = lambda sql: sql  # what is answered, given what is asked
        self.max_rows = 500_000
        self.missing = ()  # names of SQL objects to refuse
        self.log = []
        memory.BY_SERVER.pop(self.server, None)

    def requests(self):
        """The SQL and paths received since the last call."""
        log, self.log = self.log, []
        return log

    def close(self):
        self._http.shutdown()
        self._http.server_close()
        self._db.close()

    def answer(self, sql, short=False):
        """The reply's bytes, or False if it is too long."""
        sql = re.sub(r"\w+\.dbo\.", "", sql)
        try:
            for name in self.missing:
                if re.search(rf"\b{name}\b", sql):
                    raise sqlite3.Error(f"Invalid object name '{name}'.")
            sql = re.sub(
                r"(fGet\w+)\(([^)]*)\)",
                lambda m: f"({_FUNCTIONS[m[1]].format(*m[2].split(','))})",
                sql,
            )
            cursor = self._db.execute(sql)
        except sqlite3.Error as error:
            return json.dumps({"status": "ERROR", "msg": str(error), "data": {}}).encode()
        rows = cursor.fetchall()
        reply = _reply([column[0] for column in cursor.description], rows)
        if short:
            del reply["data"]["Tables"][0]["Rows"][-1:]
        return len(rows) <= self.max_rows and json.dumps(reply).encode()
