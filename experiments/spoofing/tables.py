"""A GNSS/INS under a spoofing ramp."""

import math

from harness import Estimate, Lab, Table

DETECTORS = ["snapshot", "window", "cusum", "glr"]
FIXES, TARGET = 180, 0.01


def make(lab: Lab) -> dict[str, Table]:
    rows = lab.run("ramp.toml")
    rates = rows.values("rate")
    snapshot = -2 * math.log(1 - (1 - TARGET) ** (1 / FIXES))  # its statistics are independent
    alarms = [["Detector", "Threshold", "known", "False alarm", "target"]]
    for name in DETECTORS:
        row = rows.row("false_alarm", scenario="nominal", detector=name, rate=rates[0])
        threshold = Estimate(row["threshold"], row["threshold_stderr"])
        alarms.append(
            [
                name,
                *lab.beside(threshold, f"{snapshot:.3f}" if name == "snapshot" else None),
                *lab.beside(Estimate(row["estimate"], row["stderr"]), f"{TARGET:.5f}"),
            ]
        )

    def by_rate(metric: str) -> Table:
        lines = [
            [
                f"{rate:g}",
                *(
                    str(rows.get(metric, scenario="spoofed", detector=name, rate=rate))
                    for name in DETECTORS
                ),
            ]
            for rate in rates
        ]
        return [["m/s", *DETECTORS], *lines]

    return {"alarms": alarms, "miss": by_rate("miss"), "hazard": by_rate("hazard")}
