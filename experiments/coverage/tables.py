"""How often a 95% interval holds the known value."""

import math
from statistics import NormalDist
from typing import Any

from harness import SIGMAS, Lab, Table

PHI, QUANTILE = NormalDist().cdf, NormalDist().inv_cdf
CONFIDENCE = 0.95


def outside(limit: float, mean: float = 0) -> float:
    return PHI(mean - limit) + PHI(-mean - limit)


def per_step(chance: float, steps: int) -> float:
    return -math.expm1(math.log1p(-chance) / steps)


def in_steps(chance: float, steps: int) -> float:
    return -math.expm1(steps * math.log1p(-chance))


class Study:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.seeds = 1000 if lab.share == 1 else 100
        self.table = [["Campaign", "Interval of", "Known value", "Covered"]]
        self.name = ""
        self.results: Any = None

    def run(self, name: str, cost: int = 1) -> None:
        """The short form gives a costly campaign fewer seeds."""
        seeds = self.seeds if self.lab.share == 1 else self.seeds // cost
        grid = f"s={{ from = 1, to = {seeds}, count = {seeds} }}"
        self.name, self.results = name, self.lab.json("run", f"{name}.toml", "--set", grid)

    def add(self, label: str, known: float, held: list[bool], is_discrete: bool = False) -> None:
        share = sum(held) / len(held)
        allowed = SIGMAS * math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / len(held))
        self.lab.compared += 1
        if share < CONFIDENCE - allowed or (share > CONFIDENCE + allowed and not is_discrete):
            self.lab.misses.append(f"{self.name}: {label} is covered {share:.1%} of the time")
        self.table.append([self.name, label, f"{known:.6g}", f"{share:.1%}"])

    def select(self, part: str, metric: str, wanted: dict[str, str]) -> list[dict[str, Any]]:
        return [r for r in self.results[part] if {**r, "metric": metric, **wanted} == r]

    def row(self, metric: str, known: float, part: str = "rows", **wanted: str) -> None:
        held = [r["low"] <= known <= r["high"] for r in self.select(part, metric, wanted)]
        label = f"`{metric}`" + (", paired difference" if part == "differences" else "")
        self.add(label, known, held, "_q" in metric)

    def threshold(self, metric: str, known: float, **wanted: str) -> None:
        rows = self.select("rows", metric, {"scenario": "nominal", **wanted})
        z = QUANTILE((1 + CONFIDENCE) / 2)
        held = [abs(r["threshold"] - known) <= z * r["threshold_stderr"] for r in rows]
        self.add("the threshold", known, held)


def plain(study: Study) -> None:
    study.run("plain")
    alpha, beta = outside(math.sqrt(6)), 1 - outside(math.sqrt(6), math.sqrt(2))
    study.row("false_alarm", in_steps(alpha, 20), scenario="nominal")
    study.row("alpha", alpha, scenario="nominal")
    study.row("beta", beta, scenario="bias")
    study.row("miss", beta**3, scenario="bias")
    study.row("delay_capped", (1 - beta**11) / (1 - beta), scenario="bias")
    study.row("rmse", math.sqrt(0.5), scenario="nominal")
    study.row("nis", 1, scenario="nominal")
    study.row("nees", 1, scenario="nominal")
    study.run("until-alarm")
    study.row("arl", 335.3676)
    study.row("delay", 8.383202)
    for percent, known in [("05", 22), ("50", 234), ("95", 995)]:
        study.row(f"run_length_q{percent}", known)
    study.run("stopped")
    study.row("false_alarm", in_steps(outside(math.sqrt(10)), 5))


def calibrated(study: Study) -> None:
    study.run("equal-arl")
    study.threshold("arl", 4.38913, detector="cusum")
    study.row("arl", 500, detector="cusum")
    study.row("delay", 9.15774, detector="cusum")
    study.row("delay", 0.62008, "differences")
    study.run("equal-false-alarms")
    one, two = QUANTILE(1 - per_step(0.05, 10)), QUANTILE(1 - per_step(0.05, 10) / 2)
    study.threshold("false_alarm", two**2, detector="chi2")
    study.row("false_alarm", 0.05, scenario="nominal", detector="chi2")
    study.row("miss", PHI(one - 2) ** 2, detector="llr")
    study.row("miss", (1 - outside(two, 2)) ** 2 - PHI(one - 2) ** 2, "differences")
    study.run("solve")
    study.row("detectable", one - QUANTILE(math.sqrt(0.1)))


def any_of_calibrated(study: Study) -> None:
    study.run("any")
    alpha = per_step(0.02, 10)
    quiet = (1 - outside(QUANTILE(1 - alpha / 2), 3)) * (1 - alpha)
    study.row("false_alarm", 1 - 0.98**2, scenario="nominal", detector="any")
    study.row("miss", quiet**2, detector="any")


def rare(study: Study) -> None:
    study.run("rare", 2)
    study.row("false_alarm", in_steps(math.erfc(math.sqrt(18)), 10))
    study.run("rare-arl", 5)
    study.row("arl", 1 / math.erfc(math.sqrt(11)))
    study.run("rare-calibrated", 2)
    study.threshold("false_alarm", QUANTILE(per_step(1e-6, 10) / 2) ** 2)
    study.row("false_alarm", 1e-6)


def make(lab: Lab) -> dict[str, Table]:
    study = Study(lab)
    plain(study)
    calibrated(study)
    any_of_calibrated(study)
    rare(study)
    return {"coverage": study.table}
