"""Turn off each constant and rule of the searches in a copy of the package, and see what is lost.

Usage: PYTHONPATH=tests python tests/benchmarks/bench_ablation.py CAL TRAPS... [--only TEXT...]

It fails if one of them is not needed, or if a constant is missing from ablations.py.
"""

import argparse
import ast
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import scorecard
from ablations import ABLATIONS, FIXED
from reference import SHARED

ROOT = Path(__file__).resolve().parents[2]
SEARCHES = Path("gphoton_ap", "_variability")
TESTS = ["tests/variability", "tests/photometry/test_detector_position.py"]


def constants(path):
    """The names that a module sets to something with a number in it."""
    for node in ast.parse(path.read_text()).body:
        values = (getattr(part, "value", None) for part in ast.walk(node))
        if isinstance(node, ast.Assign) and any(type(v) in (int, float) for v in values):
            yield from (part.id for part in ast.walk(node.targets[0]) if isinstance(part, ast.Name))


def unlisted():
    known = {"THRESHOLDS", *" ".join(FIXED.values()).split()}
    for module in (*ABLATIONS, "dips", "joint_sines", "thresholds"):
        listed = known | {c.split()[0] for c in ABLATIONS.get(module, ()) if isinstance(c, str)}
        yield from set(constants(ROOT / SEARCHES / f"{module}.py")) - listed


def changed(source, change):
    if isinstance(change, str):
        return f"{source}\n{change}\n"
    if change[0] not in source:
        raise SystemExit(f"ablations.py is out of date: {change[0]!r} is not in the source")
    return source.replace(*change)


def run(folder, *arguments):
    paths = os.pathsep.join(str(Path(folder, part)) for part in ("", "tests", "tests/benchmarks"))
    env = os.environ | {"PYTHONPATH": paths, "GPHOTON_AP_SHARED": str(SHARED)}
    env["OPENBLAS_NUM_THREADS"] = "1"
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def scores(folder, inputs, name):
    done = run(folder, "tests/benchmarks/scorecard.py", name, inputs / name)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout)


def harm(folder, inputs, before, evidence):
    """What gets worse, or nothing. Scores must rise by 1 or more in sum."""
    if evidence in before:
        old, new = before[evidence], scores(folder, inputs, evidence)
        moves = [f"{k} {old[k]:.3g} to {new[k]:.3g}" for k in old if abs(new[k] - old[k]) > 0.2]
        return "; ".join(moves) * (sum(new.values()) - sum(old.values()) >= 1)
    output = run(folder, "-m", "pytest", "-xq", "--tb=no", "-k", evidence, *TESTS).stdout
    return "".join(re.findall(r"^FAILED \S+::(\w+)", output, re.MULTILINE))


def ablate(inputs, before, search, module, change, evidence):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("gphoton_ap", "tests", "scripts"):
            shutil.copytree(ROOT / name, Path(folder, name))
        for name in ("conftest.py", "pyproject.toml"):
            shutil.copy(ROOT / name, folder)
        path = Path(folder, SEARCHES, f"{module}.py")
        path.write_text(changed(path.read_text(), change))
        tried = dict.fromkeys([evidence, *before, "not long_term"] if search else [evidence])
        found = next(filter(None, (harm(folder, inputs, before, each) for each in tried)), "")
    print(f"{module}: {change}: {found or 'NOT NEEDED'}", flush=True)
    return bool(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("calibration")
    parser.add_argument("traps", nargs="+", help="the reference traps.py's seeds 1 to 4")
    parser.add_argument("--only", nargs="+", default=[""], help="the changes that hold such text")
    parser.add_argument("--search", action="store_true", help="if need be, try all the evidence")
    args = parser.parse_args()
    if missing := list(unlisted()):
        raise SystemExit(f"ablations.py does not list {', '.join(missing)}")
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = args.calibration
    warnings.simplefilter("ignore")
    jobs = [
        (module, change, evidence)
        for module, changes in ABLATIONS.items()
        for change, evidence in changes.items()
        if any(text in f"{module}: {change}" for text in args.only)
    ]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        inputs, cases = Path(folder), scorecard.cases(args.traps)
        for name, each in cases.items():
            (inputs / name).write_bytes(pickle.dumps(each))
        before = dict(zip(cases, pool.map(partial(scores, ROOT, inputs), cases), strict=True))
        print(json.dumps(before, indent=1), flush=True)
        return all(list(pool.map(lambda job: ablate(inputs, before, args.search, *job), jobs)))


if __name__ == "__main__":
    sys.exit(not main())
