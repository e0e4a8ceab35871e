"""Writes a model in the BUGS language, node by node as JAGS would unroll it, and runs a process a chain."""

import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


class Node:
    """An expression. Arrays of them are NumPy object arrays."""

    def __init__(self, writer: "Writer", name: str) -> None:
        self.writer, self.name = writer, name

    def __str__(self) -> str:
        return self.name

    def _with(self, other: Any, symbol: str, reverse: bool) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, Node):
            other = float(other)
            if symbol == "*" and other in (0, 1):
                return self if other else 0.0
            if symbol == "+" and other == 0:
                return self
        return self.writer.define(f"{other} {symbol} {self}" if reverse else f"{self} {symbol} {other}")

    def __neg__(self) -> Any:
        return self._with(0, "-", True)

    def exp(self) -> Any:
        return self.writer.define(f"exp({self})")

    def log(self) -> Any:
        return self.writer.define(f"log({self})")


for _name, _symbol in {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}.items():
    setattr(Node, f"__{_name}__", lambda self, other, symbol=_symbol: self._with(other, symbol, False))
    setattr(Node, f"__r{_name}__", lambda self, other, symbol=_symbol: self._with(other, symbol, True))


class Writer:
    """The backend. JAGS keeps only the nodes that the likelihood needs, and updates only those that a step changes."""

    exp, log = staticmethod(np.exp), staticmethod(np.log)
    stack, concatenate = staticmethod(np.stack), staticmethod(np.concatenate)

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.starts: list[float] = []
        self.variables: dict[str, np.ndarray] = {}

    def define(self, expression: str) -> Node:
        node = Node(self, f"n{len(self.lines)}")
        self.lines.append(f"{node} <- {expression}")
        return node

    def _random(self, name: str, text: str, start: float, shape: tuple[int, ...], *arguments: Any) -> np.ndarray:
        nodes, first = np.empty(shape, dtype=object), len(self.starts)
        for at in np.ndindex(shape):
            self.starts.append(start)
            nodes[at] = Node(self, f"x[{len(self.starts)}]")
            self.lines.append(f"{nodes[at]} ~ " + text.format(*(np.broadcast_to(a, shape)[at] for a in arguments)))
        self.variables[name] = np.arange(first, len(self.starts)).reshape(shape)
        return nodes

    def beta(self, name: str, a: Any, b: Any, shape: tuple[int, ...]) -> Any:
        return self._random(name, "dbeta({}, {})", 0.6, shape, a, b)

    def dirichlet(self, name: str, weights: np.ndarray) -> Any:
        """Through gamma variables, which JAGS slice-samples. It has only a slow Metropolis step for a Dirichlet."""
        gammas = self._random(name, "dgamma({}, 1)", 0.1, weights.shape, weights)
        for position in self.variables[name][:, -1]:
            self.starts[position] = 2.0
        return gammas / gammas.sum(axis=1)[:, None]

    def normal(self, name: str, shape: tuple[int, ...]) -> Any:
        return self._random(name, "dnorm(0, 1)", 0.0, shape)

    def half_normal(self, name: str) -> Any:
        return self._random(name, "dnorm(0, 1) T(0,)", 0.5, ())[()]

    def around(self, name: str, mean: Any, sd: Any, shape: tuple[int, ...], centred: bool) -> Any:
        if not centred:
            return mean + sd * self.normal(name, shape)
        return self._random(name, "dnorm({}, {})", -3.0 * name.startswith("apart"), shape, mean, 1 / (sd * sd))


def sample(model: Any, data: dict[str, Any], tune: int, draws: int, chains: int, folder: Path) -> dict[str, Any]:
    writer, counts = Writer(), []
    for count, probability in model(writer, data)[1]:
        for n, node in np.broadcast(count, probability):
            if n > 0 and isinstance(node, Node):
                counts.append(int(n))
                writer.lines.append(f"y[{len(counts)}] ~ dbin({node}, {int(n)})")
    (folder / "model.bug").write_text("model {\n" + "\n".join(writer.lines) + "\n}\n")
    (folder / "data.R").write_text(f"y <- c({', '.join(map(str, counts))})\n")
    thin = max(draws // 2000, 1)
    for chain in range(chains):
        starts = f'x <- c({", ".join(map(str, writer.starts))})\n".RNG.name" <- "base::Mersenne-Twister"\n'
        (folder / f"start{chain}.R").write_text(f'{starts}".RNG.seed" <- {chain + 1}\n')
        script = ["model in model.bug", "data in data.R", "compile", f"parameters in start{chain}.R", "initialize"]
        script += [f"adapt {tune}", f"monitor x, thin({thin})", f"update {draws}", f"coda *, stem(out{chain})"]
        (folder / f"run{chain}.cmd").write_text("\n".join(script) + "\n")
    started = time.perf_counter()
    runs = [
        subprocess.Popen(["jags", f"run{chain}.cmd"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for chain in range(chains)
    ]
    if any(run.wait() for run in runs):
        raise RuntimeError("JAGS failed")
    seconds = time.perf_counter() - started
    values = [pd.read_csv(folder / f"out{chain}chain1.txt", sep=r"\s+", header=None)[1] for chain in range(chains)]
    x = np.array(values).reshape(chains, len(writer.starts), -1).transpose(0, 2, 1)
    return {
        "draws": {name: x[:, :, at] for name, at in writer.variables.items()},
        "sampling": seconds,
        "divergences": 0,
    }
