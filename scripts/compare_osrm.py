"""Nearway beside OSRM on one map: the time to get ready, and queries a second over HTTP.

Nearway finds the exact ten fastest of 450 taxis. OSRM (MLD) gives a table for the 30 that are nearest in a straight
line, which are picked beforehand and cost it nothing. Needs wrk, and OSRM from the osrm-bindings wheel or any other
installation that has bin/ and share/profiles/.
"""

import math
import random
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harness import Point, free_port, options, requests_a_second, running, serve

TAXIS = 450
PREFILTER = 30
ROUNDS = 3


def prepare_osrm(osrm: Path, city: Path, scratch: Path) -> float:
    (scratch / "city.osm.pbf").write_bytes(city.read_bytes())
    began = time.monotonic()
    for program, *arguments in (
        ("osrm-extract", "-p", str(osrm / "share/profiles/car.lua"), str(scratch / "city.osm.pbf")),
        ("osrm-partition", str(scratch / "city.osrm")),
        ("osrm-customize", str(scratch / "city.osrm")),
    ):
        subprocess.run([osrm / "bin" / program, *arguments], check=True, capture_output=True)
    return time.monotonic() - began


def table_path(pickup: Point, taxis: list[Point]) -> str:
    shrink = math.cos(math.radians(pickup[0]))
    near = sorted(taxis, key=lambda taxi: math.hypot(taxi[0] - pickup[0], (taxi[1] - pickup[1]) * shrink))[:PREFILTER]
    points = ";".join(f"{lon},{lat}" for lat, lon in [*near, pickup])
    sources = ";".join(map(str, range(PREFILTER)))
    return f"/table/v1/driving/{points}?sources={sources}&destinations={PREFILTER}&skip_waypoints=true"


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--osrm", type=Path, required=True, help="OSRM's folder")
    parser.add_argument("--seconds", type=int, default=5, help="the length of each round")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, port = Path(folder), free_port()
        osrm_ready = prepare_osrm(args.osrm, args.map, scratch)
        routed = (args.osrm / "bin/osrm-routed", "-a", "mld", "-l", "ERROR", "-i", "127.0.0.1", "-p", port)
        with running(port, *routed, scratch / "city.osrm"):
            began = time.monotonic()
            with serve(args.nearway, args.map) as nearway:
                ready = time.monotonic() - began
                print(f"ready: OSRM {osrm_ready:.2f} s, Nearway {ready:.2f} s; {osrm_ready / ready:.1f} times as fast")
                trips = nearway.trips_on_map(args.trips)
                taxis = random.Random(args.seed).sample([fix for trip in trips for fix in trip], TAXIS)
                nearway.put_cars("taxis", taxis)
                tables = [table_path(trip[0], taxis) for trip in trips]
                queries = [f"/v1/collections/taxis/nearest?lat={trip[0][0]}&lon={trip[0][1]}&k=10" for trip in trips]
                loads = ((port, tables), (nearway.port, queries))
                rounds = [[requests_a_second(*load, args.seconds, scratch) for load in loads] for _ in range(ROUNDS)]
    theirs, ours = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    print(f"requests a second: OSRM {theirs:,.0f}, Nearway {ours:,.0f}; {ours / theirs:.1f} times as many")


if __name__ == "__main__":
    main()
