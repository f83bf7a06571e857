"""Zhadan (1985)."""

from harness import Estimate, Lab, Table

CAMPAIGN = "admissible-sets.toml"
KNOWN = {
    (): "0.222660",
    (1,): "0.315015",
    (2,): "0.238305",
    (3,): "0.261169",
    (4,): "0.236842",
    (5,): "0.309107",
    (1, 5): "0.800029",
    (4, 5): "0.322253",
    (1, 2, 5): "27.084304",
    (1, 2, 3, 4): "0.479396",
    (2, 3, 4, 5): "0.455088",
    (1, 2, 3, 4, 5): "13287.54",
}


def search(lab: Lab, limit: float, screen: str) -> tuple[int, dict[tuple[int, ...], float]]:
    found = lab.json("channels", CAMPAIGN, "--limit", limit, "--screen", screen)
    return found["evaluations"], {
        tuple(one["excluded"]): one["accuracy"] for one in found["admissible"]
    }


def make(lab: Lab) -> dict[str, Table]:
    searches = {screen: search(lab, 0.5, screen) for screen in ("none", "rank", "detectability")}
    sets = [["Excluded", "tr P", "known", "Admissible"]]
    for excluded, accuracy in search(lab, 1e9, "none")[1].items():
        verdict = "no" if excluded not in searches["none"][1] else "yes"
        if verdict == "yes" and excluded not in searches["rank"][1]:
            verdict = "yes, but the rank screen drops it"
        name = ", ".join(map(str, excluded)) or "none"
        estimate = Estimate(accuracy)
        sets.append([name, *lab.beside(estimate, KNOWN.get(excluded)), verdict])

    screens = [["`--screen`", "Evaluations", "Sets found", "known"]]
    for (screen, (evaluations, found)), count in zip(
        searches.items(), ["24", "20", "24"], strict=True
    ):
        screens.append([screen, str(evaluations), *lab.beside(Estimate(len(found)), count)])

    rows = lab.run(CAMPAIGN)
    errors = [["Filter", "Scenario", "Mean square error", "known"]]
    for name, scenario, known in [
        ("kalman", "nominal", KNOWN[()]),
        ("kalman", "broken", None),
        ("exclude", "nominal", KNOWN[1, 5]),
        ("exclude", "broken", KNOWN[1, 5]),
    ]:
        errors.append(
            [
                name,
                scenario,
                *lab.beside(rows.get("rmse", filter=name, scenario=scenario).squared(), known),
            ]
        )
    return {"sets": sets, "screens": screens, "errors": errors}
