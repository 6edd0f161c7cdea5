"""Import, memory and queries over HTTP on a map that is many times the size of a city. Linux only.

The large map is copies of a DIMACS graph, in rows and columns. Each is the mirror image of its neighbours, and the
outermost nodes along their common edge are joined to their images, so the seams are about as open as the map's inside.
"""

import argparse
import gzip
import random
import re
import resource
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import Nearway, serve

ROADS_PER_SEAM = 100
SEAM_WEIGHT = 5000
DEPARTURE = "2030-01-08T08:00"

Triple = tuple[int, int, int]


def read(path: Path, line_type: str) -> list[Triple]:
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as lines:
        return [
            (int(cells[1]), int(cells[2]), int(cells[3]))
            for line in lines
            if (cells := line.split())[:1] == [line_type]
        ]


def outermost(nodes: list[Triple], axis: int, sign: int) -> list[int]:
    """The node that lies furthest along an axis (1 or 2), in each strip across it."""
    across = sorted(nodes, key=lambda node: node[3 - axis])
    size = len(across) // ROADS_PER_SEAM + 1
    return [max(across[at : at + size], key=lambda node: sign * node[axis])[0] for at in range(0, len(across), size)]


def tile(arcs: list[Triple], nodes: list[Triple], graph: Path, columns: int, rows: int) -> None:
    count, tiles = len(nodes), [(column, row) for row in range(rows) for column in range(columns)]
    bounds = {axis: (min(node[axis] for node in nodes), max(node[axis] for node in nodes)) for axis in (1, 2)}
    edges = {(axis, odd): outermost(nodes, axis, -1 if odd else 1) for axis in (1, 2) for odd in (0, 1)}

    def moved(value: int, axis: int, steps: int) -> int:
        low, high = bounds[axis]
        return (low + high - value if steps % 2 else value) + steps * (high - low + 1000)

    def all_arcs() -> Iterator[Triple]:
        for number, (column, row) in enumerate(tiles):
            own = number * count
            yield from ((own + tail, own + head, weight) for tail, head, weight in arcs)
            for axis, place, last, image in ((1, column, columns, own + count), (2, row, rows, own + columns * count)):
                for node in edges[axis, place % 2] if place + 1 < last else ():
                    yield from ((own + node, image + node, SEAM_WEIGHT), (image + node, own + node, SEAM_WEIGHT))

    with graph.open("w") as file:
        file.write(f"p sp {count * len(tiles)} {sum(1 for _ in all_arcs())}\n")
        file.writelines(f"a {tail} {head} {weight}\n" for tail, head, weight in all_arcs())
    with graph.with_suffix(".co").open("w") as file:
        file.write(f"p aux sp co {count * len(tiles)}\n")
        for number, (column, row) in enumerate(tiles):
            file.writelines(f"v {number * count + n} {moved(x, 1, column)} {moved(y, 2, row)}\n" for n, x, y in nodes)


def report_time(name: str, count: int, request: Callable[[], object]) -> None:
    """The first request is shown apart, since it makes the tables that it needs."""
    times = []
    for _ in range(count + 1):
        began = time.monotonic()
        request()
        times.append(1000 * (time.monotonic() - began))
    print(f"{name}: {statistics.median(times[1:]):.2f} ms at the median; the first {times[0]:.0f} ms", flush=True)


def report_memory(name: str, server: Nearway) -> None:
    resident = server.resident_bytes()
    status = Path(f"/proc/{server.pid}/status").read_text()
    peak, files = (1024 * int(re.findall(rf"{field}:\s*(\d+)", status)[0]) for field in ("VmHWM", "RssFile"))
    print(f"{name}: {resident / 1e6:,.0f} MB, {files / 1e6:,.0f} in files; at most {peak / 1e6:,.0f}", flush=True)


def measure_queries(server: Nearway, nodes: int) -> None:
    rng = random.Random(1)

    def node() -> dict[str, int]:
        return {"node": rng.randint(1, nodes)}

    def nearest(fleet: str, more: str) -> Callable[[], object]:
        return lambda: server.call("GET", f"/v1/collections/{fleet}/nearest?k=10&node={node()['node']}{more}")

    def route(more: dict[str, str]) -> Callable[[], object]:
        return lambda: server.call("POST", "/v1/route", {"origin": node(), "destination": node(), **more})

    for fleet, size, queries in (("many", nodes // 1000, 5000), ("five", 5, 20)):
        server.call("POST", f"/v1/collections/{fleet}/objects", [{"id": number, **node()} for number in range(size)])
        report_time(f"{size:,} cars", queries, nearest(fleet, ""))
        report_time(f"{size:,} cars, at a departure", queries, nearest(fleet, f"&depart_at={DEPARTURE}"))
    report_time("a route", 20, route({}))
    report_time("a route at a departure", 20, route({"depart_at": DEPARTURE}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph", type=Path, help="a .gr file with weights in tenths of a metre; may be gzipped")
    parser.add_argument("coordinates", type=Path, help="its .co file")
    parser.add_argument("--columns", type=int, default=5)
    parser.add_argument("--rows", type=int, default=2)
    parser.add_argument("--feed", action="store_true", help="also send a speed for every segment")
    parser.add_argument("--nearway", type=Path, default=Path("target/dist/nearway"), help="the program")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        graph, city, nodes = Path(scratch, "large.gr"), Path(scratch, "large.nearway"), read(args.coordinates, "v")
        tile(read(args.graph, "a"), nodes, graph, args.columns, args.rows)
        began = time.monotonic()
        subprocess.run([args.nearway, "import", graph, "--seconds-per-unit", "0.01", "-o", city], check=True)
        peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        print(f"import: {time.monotonic() - began:.0f} s and {peak / 1e6:,.0f} MB", flush=True)
        began = time.monotonic()
        with serve(args.nearway, city) as server:
            print(f"ready in {time.monotonic() - began:.1f} s")
            report_memory("ready", server)
            measure_queries(server, len(nodes) * args.columns * args.rows)
            report_memory("after the queries", server)
            if args.feed:
                command = [args.nearway.with_name("nearway-loadgen"), "feed", city]
                rows = subprocess.run(command, check=True, capture_output=True).stdout.splitlines()
                rng = random.Random(1)
                feed = b"".join(b"%s,%d\n" % (row.rsplit(b",", 1)[0], rng.randint(10, 50)) for row in rows)
                began = time.monotonic()
                print(
                    f"{server.call('POST', '/v1/traffic', feed)['accepted']:,} rows in {time.monotonic() - began:.0f} s"
                )
                report_memory("with the feed", server)


if __name__ == "__main__":
    main()
