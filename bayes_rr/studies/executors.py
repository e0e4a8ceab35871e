"""Where jobs run: in this process, in local workers, or on a Dask cluster. Each yields outcomes as they arrive."""

import os
import pickle
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from typing import Any

from bayes_rr.errors import InputError
from bayes_rr.studies.jobs import Job, Outcome, failure, run_job

type Outcomes = Generator[tuple[Job, Outcome]]

_ATTEMPTS = 2
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


def run_here(jobs: Sequence[Job]) -> Outcomes:
    for job in jobs:
        yield job, run_job(job)


class _Worker:
    """A process that takes one job at a time.

    In a `multiprocessing` pool one crash fails every job, and the workers run the user's script again on starting.
    """

    def __init__(self) -> None:
        self._process: Any = None
        self._is_closed = False

    def run(self, job: Job) -> Outcome:
        for _ in range(_ATTEMPTS):
            if self._is_closed:
                break
            self._process = process = self._process or _start_worker()
            try:
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                outcome: Outcome = pickle.load(process.stdout)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                self._stop()
            else:
                return outcome
        return failure("Its worker process died twice, perhaps for lack of memory. Try fewer workers or fewer draws.")

    def close(self) -> None:
        self._is_closed = True
        self._stop()

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:  # leaving it closes the pipes and waits
                pass


def _start_worker() -> Any:
    command = [sys.executable, "-P", "-c", "from bayes_rr.studies.jobs import serve; serve()"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def run_in_processes(jobs: Sequence[Job], n_workers: int) -> Outcomes:
    workers, idle = [_Worker() for _ in range(n_workers)], SimpleQueue[_Worker]()

    def run(job: Job) -> tuple[Job, Outcome]:
        worker = idle.get()
        try:
            return job, worker.run(job)
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(n_workers) as threads, ExitStack() as stack:
        for worker in workers:
            idle.put(worker)
            stack.callback(worker.close)
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()


def run_on_dask(jobs: Sequence[Job], scheduler: Any) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask. Install it with: pip install 'bayes-rr[dask]'") from None

    with ExitStack() as stack:
        client = scheduler
        try:
            if not isinstance(scheduler, distributed.Client):
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(
                f"Cannot use the Dask scheduler {scheduler}: {error}. Start it with `dask scheduler`, and at least one "
                "`dask worker`."
            ) from None
        waiting = {client.submit(run_job, job, pure=False): job for job in jobs}
        stack.callback(lambda: client.status == "running" and client.cancel(list(waiting)))
        for future in distributed.as_completed(list(waiting), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            yield waiting.pop(future), outcome
            future.release()
