"""How far /v1/match is from the roads that real drives are known to have taken, at three intervals between fixes.

The mismatch is the length that is missed plus that which is added, as a share of the true length.
"""

import csv
import gzip
import itertools
import statistics
from collections import Counter
from pathlib import Path

from harness import Fix, Nearway, map_options, read_traces, serve

INTERVALS = (1, 15, 60)

Segment = tuple[tuple[int, int], float]
"""Its two nodes, and its metres."""


def read_routes(path: Path) -> dict[str, list[Segment]]:
    routes: dict[str, list[Segment]] = {}
    with gzip.open(path, "rt") as lines:
        for drive, start, end, length in itertools.islice(csv.reader(lines), 1, None):
            routes.setdefault(drive, []).append(((int(start), int(end)), float(length)))
    return routes


def mismatch(server: Nearway, fixes: list[Fix], route: list[Segment]) -> float:
    reply = server.call("POST", "/v1/match", {"fixes": fixes})
    unused = Counter(pair for part in reply["parts"] for pair in itertools.pairwise(part["nodes"]))
    true, common = sum(length for _, length in route), 0.0
    for pair, length in route:
        unused[pair] -= 1
        common += length * (unused[pair] >= 0)
    return float(true - common + max(0, reply["distance"] - common)) / true


def main() -> None:
    args = map_options(__doc__, "the folder with fixes.csv.gz, routes.csv.gz and each drive's map").parse_args()
    routes, rows = read_routes(args.map / "routes.csv.gz"), []
    for (drive, route), fixes in zip(routes.items(), read_traces(args.map / "fixes.csv.gz"), strict=True):
        with serve(args.nearway, args.map / f"{drive}.osm.pbf") as server:
            rows.append([mismatch(server, [*fixes[:-1:interval], fixes[-1]], route) for interval in INTERVALS])
    for interval, column in zip(INTERVALS, zip(*rows, strict=True), strict=True):
        print(f"a fix each {interval} s: mean mismatch {statistics.mean(column):.1%} over {len(column)} drives")


if __name__ == "__main__":
    main()
