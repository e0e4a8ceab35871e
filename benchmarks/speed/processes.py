"""Whole processes, timed."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

# A small parent, since a child starts with its parent's peak memory. The peak is that of all its processes together.
_LAUNCHER = """import contextlib, json, psutil, os, resource, select, subprocess, sys, time
started, peak, finished = time.perf_counter(), 0, False
child = psutil.Popen(sys.argv[2:], stdout=subprocess.DEVNULL)
ended = os.pidfd_open(child.pid)
while not finished and time.perf_counter() - started < float(sys.argv[1]):
    with contextlib.suppress(psutil.Error):
        if helpers := child.children(recursive=True):
            peak = max(peak, sum(each.memory_info().rss for each in (child, *helpers)))
    finished = bool(select.select([ended], [], [], 0.1)[0])
seconds = time.perf_counter() - started
if not finished:
    child.kill()
    child.wait()
elif child.wait():
    sys.exit(child.wait())
peak = max(peak, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
print(json.dumps({"seconds": seconds, "megabytes": peak / 2**20, "finished": finished}))"""
_FROM_CHECKOUT = """import runpy, sys
sys.path.insert(0, sys.argv.pop(1))
import bayes_rr
del sys.path[0]
if (module := sys.argv.pop(1)) == "bayes-rr":
    from bayes_rr.cli import main
    main()
runpy.run_module(module, run_name="__main__")"""


def ours(module: str, *arguments: object, checkout: Path | None = None) -> list[object]:
    """A command that runs a module, or `bayes-rr`, with this checkout of bayes_rr or with another."""
    return [sys.executable, "-c", _FROM_CHECKOUT, checkout or Path(__file__).parents[2], module, *arguments]


def run(command: Sequence[object], cache: Path | None = None, limit: float = float("inf")) -> dict[str, Any]:
    """Its `seconds`, `megabytes`, and whether it `finished`. With a `cache`, libraries keep compiled code there."""
    environment = dict(os.environ)
    if cache:
        environment |= {
            name: str(cache / name) for name in ("BAYES_RR_CACHE", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR")
        }
        environment |= {
            "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}",
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
    arguments = [sys.executable, "-c", _LAUNCHER, str(limit), *map(str, command)]
    return json.loads(subprocess.run(arguments, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def run_job(job: str, argument: object, checkout: Path | None = None, limit: float = float("inf")) -> dict[str, Any]:
    """One of `jobs`: its cost, and what it records."""
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "record.json")
        cost = run(ours("benchmarks.speed.jobs", job, argument, record, checkout=checkout), limit=limit)
        return cost | (json.loads(record.read_text()) if cost["finished"] else {})


def run_fit(study: str, out: Path, cache: Path | None = None, checkout: Path | None = None) -> dict[str, Any]:
    """`bayes-rr fit --out`: its cost, and what it records."""
    cost = run(ours("bayes-rr", "fit", study, "--seed", 1, "--out", out, checkout=checkout), cache)
    record = json.loads((out / "run.json").read_text())
    found = {"sampling": record["seconds"]["sample"], "ess": record["min_ess_bulk"]}
    return cost | found | {"divergences": record["divergences"]}
