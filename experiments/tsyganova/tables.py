"""Tsyganova (2009)."""

import math

from harness import Estimate, Lab, Rows, Table
from pictures import Picture

ALARM = "identified.manoeuvre"  # with one mode, the chance of an alarm by the horizon
STEPS = range(26, 51)

PICTURES = {
    "distributions": Picture(
        "step of the decision", "probability", ('S1: "no fault"', "S2: alarm", 'S2: "no fault"')
    ),
}


def share(value: float, runs: int) -> Estimate:
    return Estimate(value, math.sqrt(max(value * (1 - value), 1 / runs) / runs))


def outcomes(lab: Lab, rows: Rows) -> Table:
    table = [["Case", "", "klarm", "known"]]
    for scenario, label, metric, known in [
        ("nominal", "False alarm", "false_alarm", "0.0267(4)"),
        ("nominal", '"No fault"', "accept", "0.9733(4)"),
        ("nominal", "Mean step of the decision", "stop", None),
        ("manoeuvre", "Alarm before the onset", "false_alarm", "0.0215(3)"),
        ("manoeuvre", "Alarm at any step", ALARM, "0.9332(6)"),
        ("manoeuvre", '"No fault"', "accept", "0.0668(6)"),
        ("manoeuvre", "Delay", "delay", "5.966(9)"),
    ]:
        case = "S1" if scenario == "nominal" else "S2"
        table.append([case, label, *lab.beside(rows.get(metric, scenario=scenario), known)])
    return table


def distributions(lab: Lab, whole: Rows) -> dict[str, Table]:
    """The horizons share their draws, so neighbours differ by the runs that end at a step."""
    rows = lab.run("manoeuvre.toml", "--set", f"N={list(STEPS)}")
    runs = rows.row("accept", scenario="nominal", N=STEPS[0])["runs"]

    def by(step: int, scenario: str, metric: str) -> float:
        return rows.get(metric, scenario=scenario, N=step).value

    def at(step: int, scenario: str, metric: str) -> Estimate:
        return share(by(step, scenario, metric) - by(step - 1, scenario, metric), runs)

    kinds = [("nominal", "accept"), ("manoeuvre", ALARM), ("manoeuvre", "accept")]
    table = [["Step", 'S1: "no fault"', "S2: alarm", 'S2: "no fault"']]
    table.append([f"up to {STEPS[0]}", *(str(share(by(STEPS[0], *kind), runs)) for kind in kinds)])
    table += [[str(step), *(str(at(step, *kind)) for kind in kinds)] for step in STEPS[1:]]

    accepted = whole.get("accept", scenario="nominal").value
    points = [
        next(k for k in STEPS if by(k, *kinds[0]) >= level * accepted)
        for level in (0.05, 0.5, 0.95)
    ]
    paper = [
        ["", "klarm", "known"],
        ['S1: "no fault" at step 27', *lab.beside(at(27, *kinds[0]), "0.0379(4)")],
        ["S2: alarm at step 28", *lab.beside(at(28, *kinds[1]), "0.1453(8)")],
        ['S1: the 5%, 50% and 95% points of "no fault"', ", ".join(map(str, points)), "27, 34, 46"],
    ]
    return {"paper": paper, "distributions": table}


def guarantees(lab: Lab) -> dict[str, Table]:
    known = {
        10: "0.00024(3)",
        26: "0.0668(6)",
        30: "0.298(2)",
        35: "0.6252(8)",
        40: "0.831(2)",
        50: "0.955(1)",
    }
    rows = lab.run("manoeuvre.toml", "--set", f"onset={list(known)}")
    late = [["Onset", '"No fault"', "known"]]
    for onset, value in known.items():
        late.append(
            [str(onset), *lab.beside(rows.get("accept", scenario="manoeuvre", onset=onset), value)]
        )

    weak = lab.run("manoeuvre.toml", "--set", "sigma=1.5", "--set", "N=500")
    fixed = lab.run("horizon.toml")
    accept, alarm = (fixed.row(metric, scenario="manoeuvre") for metric in ("accept", ALARM))
    undecided = share(1 - accept["estimate"] - alarm["estimate"], alarm["runs"])
    repair = [["Rule", "", "klarm", "known"]]
    for rule, label, estimate, value in [
        (
            "tsyganova",
            "False alarm, for sigma = 1.5",
            weak.get("false_alarm", scenario="nominal"),
            "0.060(2)",
        ),
        ("horizon", "False alarm", fixed.get("false_alarm", scenario="nominal"), "0.0101(5)"),
        (
            "horizon",
            '"No fault" with a manoeuvre',
            fixed.get("accept", scenario="manoeuvre"),
            "0.0203(7)",
        ),
        ("horizon", "Undecided with a manoeuvre", undecided, "0.089(1)"),
    ]:
        repair.append([f"`{rule}`", label, *lab.beside(estimate, value)])
    return {"late": late, "repair": repair}


def identification(lab: Lab) -> Table:
    rows = lab.run("identification.toml")
    table = [["Truth", "Named gentle", "known", "Named hard", '"No fault"']]
    for scenario, known in [("nominal", None), ("gentle", "0.699(2)"), ("hard", None)]:
        gentle, *others = (
            rows.get(m, scenario=scenario)
            for m in ("identified.gentle", "identified.hard", "accept")
        )
        table.append([scenario, *lab.beside(gentle, known), *map(str, others)])
    return table


def make(lab: Lab) -> dict[str, Table]:
    rows = lab.run("manoeuvre.toml")
    return {
        "outcomes": outcomes(lab, rows),
        **distributions(lab, rows),
        **guarantees(lab),
        "identification": identification(lab),
    }
