"""Where each form of the filter breaks down in single precision."""

import tempfile
from pathlib import Path

from harness import Estimate, Lab, Table

FORMS = ["covariance", "sequential", "potter", "bierman", "carlson", "srif"]


def breakdown(lab: Lab, campaign: str, parameter: str) -> Table:
    """A run that fails in one filter is lost to all, so each form has a campaign of its own."""
    text = (lab.folder / campaign).read_text()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / campaign
        path.write_text(text.replace('form = "covariance"', ""))
        truth = lab.run(path, "--precision", "double")
        values = truth.values(parameter)
        table = [[parameter, *(f"{value:.0e}" for value in values)]]
        for form in FORMS:
            path.write_text(text.replace('"covariance"', f'"{form}"'))
            rows = lab.run(path, "--precision", "single")
            ratios = []
            for value in values:
                single, wanted = (
                    one.row("rmse", **{parameter: value})["estimate"] for one in (rows, truth)
                )
                ratios.append(None if single is None else single / wanted)
            lab.beside(Estimate(ratios[0] or 0), "1.000")  # the mildest case troubles no form
            table.append([form, *("NaN" if ratio is None else f"{ratio:#.4g}" for ratio in ratios)])
    return table


def make(lab: Lab) -> dict[str, Table]:
    return {
        "twins": breakdown(lab, "twin-sensors.toml", "delta"),
        "prior": breakdown(lab, "vague-prior.toml", "p0"),
    }
