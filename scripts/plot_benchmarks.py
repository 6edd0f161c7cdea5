"""Draws the output of `bench nearest --json` and `bench hot --json` side by side. Needs matplotlib."""

import argparse
import json
import re
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

COLOURS = {
    "dijkstra": "#000000",
    "expand": "#999999",
    "road": "#e69f00",
    "vtree": "#0072b2",
    "square": "#cc79a7",
    "auto": "#009e73",
}


def draw(axes: Axes, path: Path, case: str) -> None:
    """`case` is a pattern whose group is the value on the horizontal axis."""
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    points = [(line["method"], float(it[1]), line["micros"]) for line in lines if (it := re.match(case, line["case"]))]
    for method, colour in COLOURS.items():
        if own := [(x, y) for name, x, y in points if name == method]:
            axes.loglog(*zip(*own, strict=True), marker="o", color=colour, label=method)
    axes.set_xticks(sorted({x for _, x, _ in points}))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("nearest", "hot", "output"):
        parser.add_argument(name, type=Path)
    args, figure = parser.parse_args(), Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    draw(left, args.nearest, r"([\d.]+)%")
    left.set(title="Pickups anywhere", xlabel="% of vertices with a vehicle", ylabel="µs a query")
    draw(right, args.hot, r"([\d.]+) moves")
    right.set(title="Pickups in hot regions", xlabel="moves a query", ylabel="µs a query, with its moves")
    right.yaxis.set_minor_formatter(FuncFormatter(lambda value, _: f"{value:g}" if f"{value:g}"[0] in "235" else ""))
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "nearway"}):
        figure.savefig(args.output, metadata={"Date": None} if args.output.suffix == ".svg" else None)


if __name__ == "__main__":
    main()
