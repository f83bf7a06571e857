"""Reruns the experiments, and writes the tables and pictures of each folder's README.md.

It exits with 1 if an estimate misses its reference value by more than the errors allow.
"""

import argparse
import importlib
import re
import sys
import tempfile
from pathlib import Path

from harness import Lab, Table, markdown

HERE = Path(__file__).resolve().parent
PLACE = re.compile(r"<!-- (\w+) -->\n(?:\|.*\n)*")


def filled(page: str, tables: dict[str, Table]) -> str:
    """A table stands under the comment with its name."""
    if sorted(PLACE.findall(page)) != sorted(tables):
        raise ValueError(f"the page must have one place for each of {', '.join(tables)}")
    return PLACE.sub(lambda place: f"<!-- {place[1]} -->\n{markdown(tables[place[1]])}", page)


def save_demo_plot(lab: Lab) -> None:
    """The first of its report, for the README."""
    with tempfile.TemporaryDirectory() as folder:
        lab.klarm("run", "boeing-747.toml", "-o", folder)
        plots = re.findall(r"<svg.*?</svg>", Path(folder, "report.html").read_text("utf-8"))
    (HERE / "boeing-747.svg").write_text(plots[0] + "\n", "utf-8")


def main() -> int:
    known = sorted(path.parent.name for path in HERE.glob("*/tables.py"))
    parser = argparse.ArgumentParser(prog="scripts/tables", description=__doc__)
    parser.add_argument("folders", nargs="*", help=f"default: all of {', '.join(known)}")
    parser.add_argument("--klarm", type=Path, default=HERE.parent / "build/klarm")
    parser.add_argument("--quick", action="store_true", help="a fiftieth of the runs; no writing")
    arguments = parser.parse_args()
    for name in set(arguments.folders) - set(known):
        parser.error(f"there is no experiment {name}. They are {', '.join(known)}.")

    misses = 0
    for name in arguments.folders or known:
        lab = Lab(arguments.klarm.resolve(), HERE / name, 0.02 if arguments.quick else 1)
        readme = lab.folder / "README.md"
        module = importlib.import_module(f"{name}.tables")
        tables = module.make(lab)
        page = filled(readme.read_text("utf-8"), tables)
        if not arguments.quick:
            readme.write_text(page, "utf-8")
            for table, picture in getattr(module, "PICTURES", {}).items():
                picture.draw(tables[table], lab.folder / f"{table}.svg")
        print(
            f"{name}: {lab.compared - len(lab.misses)} of {lab.compared} values agree. "
            f"Compiling took {lab.compile_seconds:.1f} s at most.",
            flush=True,
        )
        for miss in lab.misses:
            print(f"  {miss}")
        misses += len(lab.misses)
    if not arguments.folders and not arguments.quick:
        save_demo_plot(Lab(arguments.klarm.resolve(), HERE))
    return 1 if misses > 0 else 0


if __name__ == "__main__":
    sys.exit(main())
