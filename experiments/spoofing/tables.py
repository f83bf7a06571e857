"""A GNSS/INS under a spoofing ramp."""

import math

from harness import Lab, Table

DETECTORS = ["snapshot", "window", "cusum", "glr"]
FIXES, THRESHOLD = 180, 19.6


def make(lab: Lab) -> dict[str, Table]:
    rows = lab.run("ramp.toml")
    rates = rows.values("rate")
    snapshot = 1 - (1 - math.exp(-THRESHOLD / 2)) ** FIXES  # its statistics are independent
    alarms = [["Detector", "False alarm", "known"]]
    for name in DETECTORS:
        estimate = rows.get("false_alarm", scenario="nominal", detector=name, rate=rates[0])
        alarms.append(
            [name, *lab.beside(estimate, f"{snapshot:.6f}" if name == "snapshot" else None)]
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
