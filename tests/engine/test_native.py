import os
import subprocess
import sys

import pytest

from bayes_rr.engine import native

SCRIPT = """
import sys, numpy as np
from bayes_rr.engine.tape import Tape, exp
tape = Tape()
print(round(tape.compile([exp(tape.input("x"))])(np.ones(1))[0], 6), "compiled" if "numba" in sys.modules else "cached")
"""


def start(cache):
    environment = {**os.environ, "BAYES_RR_CACHE": str(cache)}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True)


def finish(process):
    value, route = process.communicate()[0].split()
    assert float(value) == pytest.approx(2.718282)
    return route


def test_two_processes_replace_a_corrupt_entry_and_the_next_needs_no_compiler(tmp_path):
    (tmp_path / native.cache_file().name).write_bytes(b"half a file" * 100)
    assert "compiled" in [finish(process) for process in [start(tmp_path), start(tmp_path)]]
    assert finish(start(tmp_path)) == "cached"
    assert [path.name for path in tmp_path.iterdir()] == [native.cache_file().name]


def test_a_cache_that_cannot_be_written_is_not_needed(tmp_path):
    (tmp_path / "file").touch()
    assert finish(start(tmp_path / "file" / "cache")) == "compiled"


def test_the_cache_key_follows_library_versions(monkeypatch):
    before = native.fingerprint.__wrapped__()
    monkeypatch.setattr(native, "version", lambda name: "0.0")
    assert native.fingerprint.__wrapped__() != before
