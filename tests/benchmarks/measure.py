"""Timing and memory measurements that the benchmarks share."""

import json
import os
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "gphoton_ap"]


def best_time(function, repeats=3):
    """The shortest of several wall times, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def run_process(command, **options):
    """A whole process's wall seconds and peak resident megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in command], stdout=subprocess.DEVNULL, **options
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command} failed with status {process.returncode}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def gzip_seconds(raw6):
    """The yardstick: what ``gzip -dc`` takes on a file."""
    return min(run_process(["gzip", "-dc", raw6])[0] for _ in range(3))


def write_stars(eclipse, path):
    """A simulated eclipse's stars, which are also written as a catalogue."""
    stars = json.loads(next(eclipse.glob("*truth.json")).read_text())["sources"]
    rows = [f"{star['name']},{star['ra']},{star['dec']}" for star in stars]
    path.write_text("\n".join(["name,ra,dec", *rows]))
    return stars


def report(name, value, limit, unit="", at_least=False):
    """Print a figure beside its target, and return whether the target is met."""
    met = value >= limit if at_least else value <= limit
    bound = "at least" if at_least else "at most"
    print(f"{name}: {value:.4g}{unit} ({bound} {limit:g}{unit}) {'met' if met else 'MISSED'}")
    return met
