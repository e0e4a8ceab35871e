import json
import os
import signal
import threading
import time

import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.api.model import study_of, with_study
from bayes_rr.modelling.study import build_study
from bayes_rr.studies import executors

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")

DESIGN = rr.CJS(None, list("RABC"))
REPLICATES = {"replicates": 10, "values": {"S": 0.8, "p": 0.5}, "released": 500, "draws": 200, "chains": 2, "seed": 1}


@pytest.fixture(scope="module")
def serial():
    return rr.run_batch({"chain": DESIGN}, workers=1, **REPLICATES)


@pytest.fixture
def ran(monkeypatch):
    """The jobs that were run in this process."""
    jobs, run_job = [], executors.run_job
    monkeypatch.setattr(executors, "run_job", lambda job: jobs.append(job) or run_job(job))
    return jobs


def assert_same(batch, other):
    pd.testing.assert_frame_equal(batch.summary, other.summary, check_exact=True)
    pd.testing.assert_frame_equal(batch.runs, other.runs)


def once_a_fit_is_stored(folder, action):
    """Do something midway through a batch. The list that is returned gets the number of fits stored by then."""
    stored, deadline = [], time.monotonic() + 120

    def watch():
        while not (found := list(folder.glob("chain/replicate_*.json"))) and time.monotonic() < deadline:
            time.sleep(0.005)
        stored.append(len(found))
        action()

    threading.Thread(target=watch, daemon=True).start()
    return stored


def test_a_replicate_can_be_repeated_from_its_seed(serial):
    seed = int(serial.runs["seed"].iloc[2])
    data = DESIGN.simulate(REPLICATES["values"], released=500, seed=seed)
    alone = DESIGN.replace(data=data).sample(200, chains=2, seed=seed).summary()
    assert serial.summary.query("replicate == 3")["estimate"].tolist() == alone["estimate"].tolist()
    assert serial.summary.query("quantity == 'S[A]'")["estimate"].nunique() == 10


def test_local_processes_give_the_serial_results_though_one_is_killed(serial, tmp_path, monkeypatch):
    started, start = [], executors._start_worker
    monkeypatch.setattr(executors, "_start_worker", lambda: started.append(start()) or started[-1])
    once_a_fit_is_stored(tmp_path, lambda: started[0].kill())
    assert_same(rr.run_batch({"chain": DESIGN}, tmp_path, workers=2, **REPLICATES), serial)
    assert len(started) == 3 and all(process.poll() is not None for process in started)


def test_a_dask_cluster_gives_the_serial_results_though_a_worker_is_killed(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    # The scheduler serves a health page even without a dashboard.
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        victim = cluster.workers[0].pid
        stored = once_a_fit_is_stored(tmp_path, lambda: os.kill(victim, signal.SIGKILL))
        batch = rr.run_batch({"chain": DESIGN}, tmp_path, scheduler=cluster.scheduler_address, **REPLICATES)
        assert 0 < stored[0] < 10 and cluster.workers[0].pid != victim
    assert_same(batch, serial)


def test_an_interrupted_batch_resumes_with_its_own_seed(serial, tmp_path, monkeypatch, ran):
    run_job = executors.run_job

    def interrupt_the_eighth(job):
        if job.replicate == 8:
            raise KeyboardInterrupt
        return run_job(job)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(executors, "run_job", interrupt_the_eighth)
        rr.run_batch({"chain": DESIGN}, tmp_path, workers=1, **REPLICATES)
    (tmp_path / "chain" / "replicate_2.json").write_text("{ damaged")
    ran.clear()
    assert_same(rr.run_batch({"chain": DESIGN}, tmp_path, workers=1, **REPLICATES | {"seed": None}), serial)
    assert [job.replicate for job in ran] == [2, 8, 9, 10]


def test_a_stored_fit_is_reused_only_while_nothing_has_changed(tmp_path, ran):
    table = DESIGN.simulate({"S": 0.8, "p": 0.5}, released=300, seed=1).table
    model = DESIGN.replace(data=table)
    steps = [(model, 1), (model, 1), (model.replace(fix={"p[C]": 1}), 2), (model.replace(data=table.iloc[1:]), 3)]
    for study, fits_so_far in steps:
        rr.run_batch({"a": study}, tmp_path, method="mle", workers=1)
        assert len(ran) == fits_so_far
    assert rr.load_fit(tmp_path / "a").model.data.n_fish == table["count"].iloc[1:].sum()
    (tmp_path / "a" / "fit.nc").unlink()
    rr.run_batch({"a": study}, tmp_path, method="mle", workers=1)
    assert len(ran) == 4 and json.loads((tmp_path / "batch.json").read_text())["format_version"] == 1


def test_failures_do_not_lose_the_other_fits():
    years = pd.DataFrame({"history": ["11", "10"] * 2, "count": [5, 7, 3, 9], "year": [2001, 2001, 2002, 2002]})
    studies = {"typo": "chinok_2000", "no data": DESIGN, "years": rr.CJS(years, by="year", pooling="none")}
    with pytest.warns(rr.BayesRRWarning, match="1 of 3 fits done"):
        batch = rr.run_batch(studies, method="mle", workers=1, check=True)
    assert batch.runs["status"].tolist() == ["failed", "failed", "done"]
    assert "Did you mean 'chinook_2000'" in batch.runs["error"][0] and "without data" in batch.runs["error"][1]
    rows = batch.summary.query("quantity == 'lambda'").dropna(subset="year")
    assert dict(zip(rows["year"], rows["estimate"], strict=True)) == pytest.approx({2001: 5 / 12, 2002: 3 / 12})


@pytest.mark.parametrize(
    ("studies", "options", "message"),
    [
        ([], {}, "A batch takes"),
        ([1], {}, "A batch takes"),
        (["a/x.toml", "b/X.toml"], {}, "is taken"),
        ({"../up": DESIGN}, {}, "cannot name a folder"),
        (DESIGN, {"released": 5}, "how many `replicates`"),
        (DESIGN, {"draws": 0}, "whole number"),
        (DESIGN, {"workers": 2, "scheduler": "an address"}, "leave it out"),
    ],
)
def test_bad_batches_are_refused_before_any_work(studies, options, message):
    with pytest.raises(rr.InputError, match=message):
        rr.run_batch(studies, **options)


@pytest.fixture(scope="module")
def chain():
    return DESIGN.replace(data=DESIGN.simulate(REPLICATES["values"], released=500, seed=1))


def test_a_fit_by_the_rules_of_an_earlier_release_is_not_taken_for_one_by_the_present_rules(chain, tmp_path, ran):
    study = study_of(chain)
    earlier = with_study(chain, build_study(study.family, study.data, study.arguments, edition=1))
    for model in (earlier, earlier, chain):
        rr.run_batch({"chain": model}, tmp_path, method="mle", workers=1)
    assert len(ran) == 2


def test_files_that_another_fit_replaced_are_made_again(chain, tmp_path):
    rr.run_batch({"chain": chain}, tmp_path, method="mle", workers=1)
    chain.mle(overdispersion=4).write(tmp_path / "chain")
    rr.run_batch({"chain": chain}, tmp_path, method="mle", workers=1)
    assert rr.load_fit(tmp_path / "chain").overdispersion == 1


def test_files_that_are_not_of_this_batch_are_named(chain, tmp_path):
    for folder in (tmp_path, tmp_path / "chain"):
        chain.mle().write(folder)
    with pytest.warns(rr.BayesRRWarning, match="of a single fit"):
        batch = rr.run_batch({"chain": tmp_path / "lost.toml"}, tmp_path, method="mle", workers=1)
    assert batch.runs["error"].item().endswith("are those of an earlier fit.")
    assert (tmp_path / "chain" / "fit.nc").is_file()
