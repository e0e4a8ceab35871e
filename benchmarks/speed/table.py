"""The benchmark's one table, printed a row at a time."""

from typing import Any

_AGREES_WITHIN = 5.0  # Monte Carlo SEs, for the worst of hundreds of parameters
_COLUMNS = {
    "cold": ("Cold (s)", ".1f"),
    "seconds": ("Warm (s)", ".1f"),
    "sampling": ("Sampling (s)", ".1f"),
    "ess": ("Least ESS", ",.0f"),
    "divergences": ("Divergences", "d"),
    "megabytes": ("Peak MB", ",.0f"),
    "gap": ("Largest gap", ".1f"),
}


class Table:
    def __init__(self) -> None:
        self.remarks, self.disagrees, self._case = list[str](), False, ""
        print(f"| Case | Program | {' | '.join(title for title, _ in _COLUMNS.values())} |")
        print(f"{'|---' * (len(_COLUMNS) + 2)}|")

    def add(self, case: str, program: str, result: dict[str, Any]) -> dict[str, Any]:
        cells = [format(result[key], style) if key in result else "" for key, (_, style) in _COLUMNS.items()]
        if result.get("gap", 0) > _AGREES_WITHIN:
            self.disagrees, program = True, f"{program} (DISAGREES)"
        program += "" if result["finished"] else " (stopped)"
        print(f"| {case * (case != self._case)} | {program} | {' | '.join(cells)} |", flush=True)
        self._case = case
        return result
