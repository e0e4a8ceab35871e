"""Time and peak memory from a simulated PTAGIS export to life-cycle histories, at full size and at a tenth of it.

    python benchmarks/detections.py [--rows 5000000]

Each size is read in a fresh process. The file is written to a temporary folder and needs about 160 bytes a row.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

JUVENILE = {"LGR": "GRJ", "LGO": "GOJ", "LMO": "LMJ", "MCN": "MCJ", "JDA": "JDJ", "BON": "B2J"}
ADULT = {"BON": "BO4", "LGR": "GRA"}
ANTENNAS = pd.DataFrame(
    [(code, antenna, fate) for code in JUVENILE.values() for antenna, fate in [("A1", "U"), ("81", "R"), ("21", "T")]],
    columns=["site", "antennas", "disposition"],
)
FISH_PER_BLOCK = 20_000


def simulate_block(rng: np.random.Generator, first_tag: int) -> pd.DataFrame:
    """A Mark row for each fish, and four reads for each passage that is detected."""
    n = FISH_PER_BLOCK
    fish, alive, barged = np.arange(n), np.ones(n, bool), np.zeros(n, bool)
    released = np.datetime64("2015-04-01", "s") + rng.integers(0, 40 * 86_400, n).astype("timedelta64[s]")
    events = [pd.DataFrame({"fish": fish, "event": "Mark", "site": "LEMTRP", "time": released, "antenna": "NA"})]

    def passage(seen: np.ndarray, site: str, days: int, exits: np.ndarray) -> None:
        for read in range(4):
            times = released[seen] + np.timedelta64(days * 86_400 + 20 * read, "s")
            antenna = exits[seen] if read == 3 else "A1"
            row = {"fish": fish[seen], "event": "Observation", "site": site, "time": times, "antenna": antenna}
            events.append(pd.DataFrame(row))

    for number, site in enumerate(JUVENILE.values()):
        alive &= barged | (rng.random(n) < 0.88)
        seen = alive & ~barged & (rng.random(n) < 0.3)
        loaded = seen & (rng.random(n) < 0.4) & (number < 3)
        passage(seen, site, 10 + 4 * number, np.where(loaded, "21", "81"))
        barged |= loaded
    alive &= rng.random(n) < 0.03
    for number, site in enumerate(ADULT.values()):
        passage(alive & (rng.random(n) < 0.95), site, 740 + 15 * number, np.full(n, "01"))
    return as_export(pd.concat(events).sort_values("fish", kind="stable"), first_tag)


def as_export(events: pd.DataFrame, first_tag: int) -> pd.DataFrame:
    times, marked = events["time"].dt.strftime("%m/%d/%Y %I:%M:%S %p"), events["event"] == "Mark"
    return pd.DataFrame(
        {
            "Tag Code": [f"3DD.{first_tag + fish:010X}" for fish in events["fish"]],
            "Mark Species Name": "Chinook",
            "Mark Rear Type Name": "Wild Fish or Natural Production",
            "Event Type Name": events["event"],
            "Event Site Type Description": "Juvenile Fish Bypass Facility",
            "Event Site Code Value": events["site"],
            "Event Date Time Value": times,
            "Antenna ID": events["antenna"],
            "Antenna Group Configuration Value": 100,
            "Event Release Site Code Code": events["site"].where(marked, ""),
            "Event Release Date Time Value": times.where(marked, ""),
            "CTH Count": 1,
        }
    )


def write_export(path: Path, rows: int) -> None:
    rng, written, first_tag = np.random.default_rng(1), 0, 0
    while written < rows:
        block = simulate_block(rng, first_tag).head(rows - written)
        block.to_csv(path, mode="a", header=not written, index=False)
        written, first_tag = written + len(block), first_tag + FISH_PER_BLOCK


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path: str) -> dict[str, float]:
    from bayes_rr import read_histories

    before, wall, cpu = peak_megabytes(), time.perf_counter(), time.process_time()
    data = read_histories(path, juvenile_sites=list(JUVENILE), adult_sites=list(ADULT), antennas=ANTENNAS)
    wall, cpu, peak = time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes()
    return {"fish": data.n_fish, "seconds": wall, "cpu_seconds": cpu, "peak_MB": peak, "added_MB": peak - before}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--write", help=argparse.SUPPRESS)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_export(Path(arguments.write), arguments.rows)
    elif arguments.measure:
        print(json.dumps(measure(arguments.measure)))
    else:
        results = pd.DataFrame({rows: run(rows) for rows in (arguments.rows // 10, arguments.rows)})
        results["ratio"] = results.iloc[:, 1] / results.iloc[:, 0]
        print(results.round(1).to_string())


def run(rows: int) -> dict[str, float]:
    # A child inherits its parent's peak memory, so the parent does no work.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        subprocess.run([sys.executable, __file__, "--rows", str(rows), "--write", path], check=True)
        output = subprocess.run([sys.executable, __file__, "--measure", path], check=True, stdout=subprocess.PIPE)
        return {"file_MB": path.stat().st_size / 1e6, **json.loads(output.stdout)}


if __name__ == "__main__":
    main()
