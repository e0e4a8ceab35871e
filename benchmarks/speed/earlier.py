"""Jobs that have no peer, beside another checkout if there is one."""

import sys
from pathlib import Path
from typing import Any

from benchmarks.speed.processes import ours, run, run_job
from benchmarks.speed.table import Table

_ENOUGH_ESS = 400
_KEPT = 1300 / 1700  # of the job's iterations
_PATIENCE = 12  # the other checkout is stopped after this many times as long as this one took


def snake(table: Table, path: Path, against: Path | None) -> None:
    title = "Wild Snake River Chinook, with day, length and year"
    now = table.add(title, "`sample()`, 2 chains", run_job("snake", path))
    if against:
        before = table.add(title, "the other checkout", run_job("snake", path, against, _PATIENCE * now["seconds"]))
        enough = [each | {"seconds": _to_enough_ess(each)} if each["finished"] else each for each in (before, now)]
        table.remarks.append(f"{title}: {_ratio(*enough)} times as quick to an ESS of {_ENOUGH_ESS}")


def _to_enough_ess(run: dict[str, Any]) -> float:
    """It scales the time of the kept draws, and leaves the rest of the process as it is."""
    return run["seconds"] + run["sampling"] * _KEPT * (_ENOUGH_ESS / run["ess"] - 1)


def _ratio(before: dict[str, Any], now: dict[str, Any]) -> str:
    return f"{'' if before['finished'] else 'over '}{before['seconds'] / now['seconds']:.1f}"


def most_likely(table: Table, against: Path | None) -> None:
    for study, title in (("radio_5c", "Model 5c, 7 dams"), ("sparse", "Life cycle, 200 smolts")):
        now = table.add(title, "`mle().summary()`", run_job("most_likely", study))
        if against:
            before = table.add(title, "the other checkout", run_job("most_likely", study, against, 60))
            table.remarks.append(f"{title}, by MLE: {_ratio(before, now)} times as quick")


def start(table: Table, against: Path | None) -> None:
    def least(command: list[object]) -> float:
        return min(run(command)["seconds"] for _ in range(7))

    bare = least([sys.executable, "-c", "import click"])
    for arguments in (["--help"], ["fit", "chinook_2000", "--method", "mle"]):
        now = least(ours("bayes-rr", *arguments))
        other = f", {now / least(ours('bayes-rr', *arguments, checkout=against)):.2f} of the other's" if against else ""
        table.remarks.append(f"bayes-rr {' '.join(arguments)}: {now:.2f} s, {now / bare:.1f} imports of click{other}")
