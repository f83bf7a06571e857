"""Six detectors at equal ARL, against the bound."""

import math
import re
import tempfile
from pathlib import Path

from harness import Estimate, Lab, Rows, Table
from pictures import Picture

CAMPAIGN = "boeing-747.toml"
DETECTORS = ["snapshot", "window", "ewma", "glr", "cusum", "shiryaev_roberts"]

PICTURES = {
    "delays": Picture("ARL", "mean delay", tuple(DETECTORS), "xy"),
}


def snapshot_threshold(arl: float) -> float:
    """A chi-square with 4 degrees exceeds x with the chance (1 + x / 2) exp(-x / 2)."""
    x = 0.0
    for _ in range(100):
        x = 2 * math.log(arl * (1 + x / 2))
    return x


def run(lab: Lab) -> Rows:
    """The short form has two targets."""
    if lab.share == 1:
        return lab.run(CAMPAIGN)
    with tempfile.TemporaryDirectory() as folder:
        short = Path(folder) / CAMPAIGN
        short.write_text(
            re.sub(r"arl = \[.*\]", "arl = [1e2, 1e4]", (lab.folder / CAMPAIGN).read_text())
        )
        return lab.run(short)


def make(lab: Lab) -> dict[str, Table]:
    rows = run(lab)
    delays = [["ARL", *DETECTORS]]
    bounds = [["ARL", "Kullback", "Neyman-Pearson", "cusum"]]
    achieved = [["ARL", *DETECTORS]]
    thresholds = [["ARL", "Threshold", "known"]]
    for target in dict.fromkeys(row["target"] for row in rows.rows):
        label = f"1e{round(math.log10(target))}"
        delays.append([label])
        achieved.append([label])
        for name in DETECTORS:
            delay = rows.row("delay_capped", detector=name, target=target)
            delays[-1].append(str(Estimate(delay["estimate"], delay["stderr"])))
            if delay["bound_np"] > delay["high"] + 3 * delay["stderr"]:
                lab.misses.append(f"{name} beats its bound at {label}")
            arl = rows.get("arl", detector=name, target=target)
            share = Estimate(arl.value / target, arl.error / target)
            achieved[-1].append(lab.beside(share, "1.000")[0])
        best = rows.row("delay_capped", detector="cusum", target=target)
        figures = [best[key] for key in ("bound_kullback", "bound_np", "estimate")]
        bounds.append([label, *(f"{figure:.3f}" for figure in figures)])
        row = rows.row("arl", detector="snapshot", target=target)
        found = Estimate(row["threshold"], row["threshold_stderr"])
        thresholds.append([label, *lab.beside(found, f"{snapshot_threshold(target):.3f}")])
    return {"delays": delays, "bounds": bounds, "achieved": achieved, "thresholds": thresholds}
