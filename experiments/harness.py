"""Runs campaigns, and sets their estimates beside values that are known independently."""

import csv
import json
import math
import re
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

SIGMAS = 4.5  # which one comparison in 150,000 misses by chance
Table = list[list[str]]


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = 0.0

    @staticmethod
    def parse(text: str) -> tuple["Estimate", float]:
        """From "0.0267(4)" or "0.3628". Also gives half a unit of its last digit."""
        match = re.fullmatch(r"(\d+\.?(\d*))(?:\((\d+)\))?(e-?\d+)?", text)
        if match is None:
            raise ValueError(f"{text} is no reference value")
        scale = float("1" + (match[4] or ""))
        unit = scale * 10.0 ** -len(match[2])
        return Estimate(float(match[1]) * scale, int(match[3] or 0) * unit), unit / 2

    def squared(self, factor: float = 1) -> "Estimate":
        return Estimate(factor * self.value**2, factor * 2 * self.value * self.error)

    def __str__(self) -> str:
        if self.error == 0:
            return f"{self.value:.6g}"
        places = max(0, 1 - math.floor(math.log10(self.error)))
        return f"{self.value:.{places}f}({round(self.error * 10**places)})"


@dataclass(frozen=True)
class Rows:
    rows: list[dict[str, Any]]

    def select(self, metric: str, **wanted: object) -> list[dict[str, Any]]:
        """By fields and parameters."""
        return [
            row
            for row in self.rows
            if row["metric"] == metric
            and all({**row["parameters"], **row}[key] == value for key, value in wanted.items())
        ]

    def row(self, metric: str, **wanted: object) -> dict[str, Any]:
        [row] = self.select(metric, **wanted)
        return row

    def get(self, metric: str, **wanted: object) -> Estimate:
        row = self.row(metric, **wanted)
        return Estimate(row["estimate"], row["stderr"])

    def values(self, parameter: str) -> list[float]:
        return list(dict.fromkeys(row["parameters"][parameter] for row in self.rows))


@dataclass
class Lab:
    """The experiments of one folder."""

    program: Path
    folder: Path
    share: float = 1  # of each campaign's runs
    compared: int = 0
    compile_seconds: float = 0  # the most that a campaign took
    misses: list[str] = field(default_factory=list)

    def klarm(self, *words: object) -> str:
        command = [str(self.program), *map(str, words)]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
        return done.stdout

    def json(self, *words: object) -> Any:
        out = json.loads(self.klarm(*words, "--format", "json"))
        if words[0] == "run":
            self.compile_seconds = max(self.compile_seconds, out["run"]["compile_seconds"])
        return out

    def run(self, campaign: str | Path, *options: object) -> Rows:
        runs = re.findall(r"^runs = (\S+)", (self.folder / campaign).read_text(), re.MULTILINE)
        fewer = ["--runs", round(self.share * float(runs[0]))] if self.share < 1 else []
        return Rows(self.json("run", campaign, *fewer, *options)["rows"])

    def trace(self, campaign: str, *options: object) -> Iterable[dict[str, str]]:
        command = [str(self.program), "trace", campaign, *map(str, options)]
        with subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE, text=True) as child:
            yield from csv.DictReader(child.stdout or ())
        if child.returncode != 0:
            raise RuntimeError(f"{' '.join(command)} failed.")

    def beside(self, estimate: Estimate, known: str | None) -> list[str]:
        """Two cells. A miss by more than the errors and the rounding allow is noted."""
        if known is None:
            return [str(estimate), ""]
        reference, rounding = Estimate.parse(known)
        allowed = SIGMAS * math.hypot(estimate.error, reference.error) + 1.001 * rounding
        self.compared += 1
        if not abs(estimate.value - reference.value) <= allowed:
            self.misses.append(f"{estimate} against {known}")
        return [str(estimate), known]


def markdown(table: Sequence[Sequence[str]]) -> str:
    lines = [table[0], ["---"] * len(table[0]), *table[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
