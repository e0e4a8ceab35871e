"""Whole processes, timed."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

BAYES_RR = str(Path(sys.executable).with_name("bayes-rr"))


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def run(command: Sequence[object], cache: Path | None = None) -> Cost:
    """With a `cache` folder, every library keeps its compiled code there."""
    environment = dict(os.environ)
    if cache:
        environment |= {
            name: str(cache / name) for name in ("BAYES_RR_CACHE", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR")
        }
        environment |= {
            "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}",
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
    # A small parent, since a child starts with its parent's peak memory.
    launcher = "import resource as r, subprocess as s, sys, time; t = time.perf_counter(); "
    launcher += "s.run(sys.argv[1:], check=True, stdout=s.DEVNULL); "
    launcher += "print(time.perf_counter() - t, r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    arguments = [sys.executable, "-c", launcher, *map(str, command)]
    seconds, kilobytes = subprocess.run(arguments, env=environment, check=True, stdout=subprocess.PIPE).stdout.split()
    return Cost(float(seconds), float(kilobytes) / 1024)
