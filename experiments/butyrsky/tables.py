"""Butyrsky (2013)."""

from harness import Lab, Rows, Table

GOOD = (0.2, 0.8)
HEAD = ["20% good", "known", "80% good", "known"]


def errors(lab: Lab, rows: Rows, cases: list[tuple[str, str, str | None, str | None]]) -> Table:
    table = [["Filter", *HEAD]]
    for label, name, *known in cases:
        table.append([label])
        for good, value in zip(GOOD, known, strict=True):
            table[-1] += lab.beside(rows.get("rmse", filter=name, good=good).squared(1000), value)
    return table


def make(lab: Lab) -> dict[str, Table]:
    example = errors(
        lab,
        lab.run("outliers.toml"),
        [
            ("Kalman", "kalman", "27.198", "7.31(2)"),
            ("Kalman with the mean noise variance", "mean_noise", "1.994(6)", "1.782(5)"),
            ("Butyrsky's, corrected", "butyrsky", "1.794(1)", "0.880(2)"),
            ("Moment matching", "mixture", "1.747(1)", "0.878(2)"),
            ("Oracle", "oracle", "1.424(3)", "0.798(1)"),
        ],
    )
    rows = lab.run("exact.toml")
    exact = errors(
        lab,
        rows,
        [("Exact", "gpb", "1.77(3)", "0.888(13)"), ("Moment matching", "mixture", None, None)],
    )
    exact.append(["`nees` of the exact filter"])
    for good in GOOD:
        exact[-1] += lab.beside(rows.get("nees", filter="gpb", good=good), "1.0000")

    rows = lab.run("failed-sensor.toml")
    sensor = [
        ["", "klarm", "known"],
        [
            "A sound sensor is condemned",
            *lab.beside(rows.get("false_alarm", scenario="nominal"), "0.000199"),
        ],
        ["A failed one passes", *lab.beside(rows.get("miss"), "0.003632")],
    ]
    rows = lab.run("signal.toml")
    switching = [
        cell
        for good, known in zip(GOOD, ["0.503(3)", "0.140(2)"], strict=True)
        for cell in lab.beside(rows.get("miss", good=good), known)
    ]
    constant = lab.beside(lab.run("four-filters.toml").get("miss"), "0.248(2)")
    signal = [
        ["Noise", *HEAD],
        ["Changes at each step", *switching],
        ["Fixed for the run", "", "", *constant],
    ]
    return {"example": example, "exact": exact, "sensor": sensor, "signal": signal}
