"""Work that cannot fit in memory is refused with its size, and the sizes are honest."""

import re
import subprocess
import sys
import tracemalloc

import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr import memory

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
MB = 2**20
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


def chain(sites, years=1):
    design = rr.CJS(None, [f"G{i}" for i in range(sites)])
    table = design.simulate({"S": 0.98, "p": 0.5}, released=200, seed=1).table
    return design.replace(data=table.merge(pd.DataFrame({"year": range(years)}), how="cross"))


@pytest.fixture
def room(monkeypatch):
    return lambda megabytes: monkeypatch.setattr(memory, "available_memory", lambda _: megabytes * MB)


@pytest.mark.parametrize(
    "work",
    [
        lambda: chain(6).sample(1_000_000),
        lambda: chain(6).sample(10, tune=1_000_000, chains=256),
        lambda: chain(120).sample(10),
        lambda: chain(120).mle(),
        lambda: chain(120).estimability(),
        lambda: chain(6).prior_predictive(draws=1_000_000),
        lambda: chain(40).plan("S", replicates=100_000),
        lambda: chain(6).plan("S", vary={f"S[G{i}]": [0.5] * 99 for i in range(1, 5)}),
        lambda: chain(40).simulate({"S": 0.99, "p": 0.5}, released=10**9),
        lambda: chain(60, years=150).replace(by="year"),
        lambda: rr.run_batch(chain(6), replicates=1_000_000),
    ],
)
def test_work_that_is_too_large_is_refused_with_its_size(work, room):
    room(40)
    with pytest.raises(rr.InputError, match=r"needs about [\d,.]+ [MG]B of memory, and 40 MB is available"):
        work()


def test_many_fish_with_few_histories_are_simulated(room):
    room(40)
    assert chain(6).simulate({"S": 0.9, "p": 0.5}, released=10**10, seed=1).n_fish == 10**10
    assert chain(60).simulate({"S": 0.1, "p": 0.5}, released=10**9, seed=1).n_fish == 10**9


def test_a_check_that_is_too_large_is_skipped_and_the_others_run(room):
    fit = chain(6, years=40).replace(by="year", pooling="complete").mle()
    room(1)
    checks = fit.check(["m_array", "test2"])
    assert checks["m_array"].verdict == "skipped" and "MB of memory" in checks["m_array"].detail
    assert checks["test2"].verdict != "skipped"


@pytest.mark.parametrize(
    ("model", "work"),
    [
        (lambda: chain(6), lambda model, path: model.prior_predictive(draws=100_000, seed=1)),
        (lambda: chain(4), lambda model, path: model.sample(12_000, seed=1, cores=1).save(path)),
        (lambda: chain(6, 40).replace(by="year", pooling="none"), lambda model, path: model.mle()),
    ],
    ids=["prior", "posterior", "maximum"],
)
def test_the_size_that_is_stated_is_near_what_is_used(model, work, room, tmp_path, monkeypatch):
    model = model()
    tracemalloc.start()
    work(model, tmp_path / "fit.nc")
    used = tracemalloc.get_traced_memory()[1] / MB
    tracemalloc.stop()
    room(2)
    monkeypatch.setattr(memory, "_NEGLIGIBLE", 0)
    with pytest.raises(rr.InputError) as refusal:
        work(model, tmp_path / "fit.nc")
    assert 0.8 * used < int(re.search(r"about (\d+) MB", str(refusal.value))[1]) < 2.5 * used


@linux_only
@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        ("0::/queue/job", "queue", ("memory.max", "memory.current", "inactive_file")),
        ("4:memory:/docker/1", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")),
    ],
)
def test_the_limit_of_a_container_or_queue_counts(line, folder, files, tmp_path, monkeypatch):
    (tmp_path / folder / "job").mkdir(parents=True)
    (tmp_path / folder / "job" / "memory.max").write_text("max\n")
    (tmp_path / folder / files[0]).write_text(f"{100 * MB}\n")
    (tmp_path / folder / files[1]).write_text(f"{70 * MB}\n")
    (tmp_path / folder / "memory.stat").write_text(f"anon 5\n{files[2]} {20 * MB}\n")
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_memory() == 50 * MB


@linux_only
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_limits_of_the_process_count(limit):
    script = f"""if True:
        import resource
        from bayes_rr.memory import available_memory
        resource.setrlimit(resource.{limit}, (2**28, 2**28))
        print(len(bytearray(int(available_memory(2**24)))))
    """
    assert 2**26 < int(subprocess.check_output([sys.executable, "-c", script])) < 2**28
