"""Draws an experiment's table, for the papers' figures."""

from dataclasses import dataclass
from pathlib import Path

from harness import Estimate, Table


@dataclass(frozen=True)
class Picture:
    """Each of `columns` against the first. With none, each row against the header."""

    x: str
    y: str
    columns: tuple[str, ...] = ()
    logarithmic: str = ""  # "x", "y" or "xy"

    def curves(self, table: Table) -> dict[str, list[tuple[float, float]]]:
        head, *body = table
        if self.columns:
            numbered = [row for row in body if row[0][0].isdigit()]
            return {
                name: [(float(row[0]), _value(row[head.index(name)])) for row in numbered]
                for name in self.columns
            }
        names = [name for name in head if "=" not in name]
        places = [float(name.partition("=")[2]) for name in head[len(names) :]]
        return {
            ", ".join(f"{name} = {cell}" for name, cell in zip(names, row, strict=False)): list(
                zip(places, map(_value, row[len(names) :]), strict=True)
            )
            for row in body
        }

    def draw(self, table: Table, path: Path) -> None:
        import matplotlib  # only here, so that the checks need nothing but Python
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6, 3.6), layout="constrained")
        axes = figure.subplots()
        for marker, (name, points) in zip("osD^Pv", self.curves(table).items(), strict=False):
            shown = [point for point in points if point[0] > 0 or "x" not in self.logarithmic]
            axes.plot(*zip(*shown, strict=True), marker=marker, markersize=3.5, label=name)
        scales = {f"{axis}scale": "log" for axis in self.logarithmic}
        axes.set(xlabel=self.x, ylabel=self.y, **scales)
        axes.grid(alpha=0.3)
        axes.legend()
        with matplotlib.rc_context({"svg.hashsalt": "klarm", "svg.fonttype": "none"}):
            figure.savefig(path, metadata={"Date": None, "Creator": None})


def _value(cell: str) -> float:
    return Estimate.parse(cell)[0].value if "(" in cell else float(cell)
