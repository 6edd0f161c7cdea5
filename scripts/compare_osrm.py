"""Nearway beside OSRM on one map: the time to get ready, queries a second over HTTP, and the time to follow traffic.

Nearway finds the exact ten fastest of 450 taxis. OSRM gives a table for the 30 that are nearest in a straight line,
which are picked beforehand and cost it nothing: by MLD, which can follow traffic, and by its contraction hierarchy.
Needs wrk, and OSRM from the osrm-bindings wheel or any other installation that has bin/ and share/profiles/.
"""

import os
import random
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harness import Nearway, Point, free_port, metres, requests_per_second, running, serve, trip_options

TAXIS = 450
PREFILTER = 30
ROUNDS = 3
TRAFFIC_ROUNDS = 5


def prepare_osrm(
    osrm: Path, city: Path, scratch: Path, steps: tuple[str, ...] = ("partition", "customize"), profile: str = "car"
) -> float:
    (scratch / "city.osm.pbf").write_bytes(city.read_bytes())
    began = time.monotonic()
    for program, *arguments in (
        ("osrm-extract", "-p", str(osrm / f"share/profiles/{profile}.lua"), str(scratch / "city.osm.pbf")),
        *((f"osrm-{step}", str(scratch / "city.osrm")) for step in steps),
    ):
        subprocess.run([osrm / "bin" / program, *arguments], check=True, capture_output=True)
    return time.monotonic() - began


def table_path(pickup: Point, taxis: list[Point]) -> str:
    near = sorted(taxis, key=lambda taxi: metres(pickup, taxi))[:PREFILTER]
    points = ";".join(f"{lon},{lat}" for lat, lon in [*near, pickup])
    sources = ";".join(map(str, range(PREFILTER)))
    return f"/table/v1/driving/{points}?sources={sources}&destinations={PREFILTER}&skip_waypoints=true"


def compare_traffic(nearway: Nearway, feed: list[str], osrm: Path, scratch: Path, rng: random.Random) -> None:
    """Each round gives the segments new speeds, of half to one and a half times the free ones."""
    speeds = scratch / "speeds.csv"
    for count in (100, len(feed)):
        rounds = []
        for _ in range(TRAFFIC_ROUNDS):
            rows = (row.rsplit(",", 1) for row in rng.sample(feed, count))
            text = "".join(f"{road},{max(1, round(float(kmh) * rng.uniform(0.5, 1.5)))}\n" for road, kmh in rows)
            speeds.write_text(text)
            command = (osrm / "bin/osrm-customize", scratch / "city.osrm", "--segment-speed-file", speeds)
            began = time.monotonic()
            subprocess.run(command, check=True, capture_output=True)
            customized = time.monotonic() - began
            # OSRM leaves its files unsynced, and Nearway's own sync would wait for them.
            os.sync()
            began = time.monotonic()
            if (reply := nearway.call("POST", "/v1/traffic", text.encode()))["accepted"] != count:
                raise SystemExit(f"not every row was accepted: {reply}")
            rounds.append((customized, time.monotonic() - began))
        theirs, ours = (statistics.median(times) for times in zip(*rounds, strict=True))
        print(f"{count:,} segments: OSRM {theirs:.2f} s, Nearway {ours:.3f} s; {theirs / ours:.1f} times as fast")


def main() -> None:
    parser = trip_options(__doc__)
    parser.add_argument("--osrm", type=Path, required=True, help="OSRM's folder")
    parser.add_argument("--seconds", type=int, default=5, help="the length of each round")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, port = Path(folder), free_port()
        osrm_ready = prepare_osrm(args.osrm, args.map, scratch)
        contracted, ch_port = scratch / "contracted", free_port()
        contracted.mkdir()
        prepare_osrm(args.osrm, args.map, contracted, ("contract",))
        routed = (args.osrm / "bin/osrm-routed", "-l", "ERROR", "-i", "127.0.0.1")
        with (
            running(port, *routed, "-a", "mld", "-p", port, scratch / "city.osrm"),
            running(ch_port, *routed, "-a", "ch", "-p", ch_port, contracted / "city.osrm"),
        ):
            began = time.monotonic()
            with serve(args.nearway, args.map) as nearway:
                ready = time.monotonic() - began
                print(f"ready: OSRM {osrm_ready:.2f} s, Nearway {ready:.2f} s; {osrm_ready / ready:.1f} times as fast")
                trips = nearway.trips_on_map(args.trips)
                taxis = random.Random(args.seed).sample([fix for trip in trips for fix in trip], TAXIS)
                nearway.put_cars("taxis", taxis)
                tables = [table_path(trip[0], taxis) for trip in trips]
                queries = [f"/v1/collections/taxis/nearest?lat={trip[0][0]}&lon={trip[0][1]}&k=10" for trip in trips]
                loads = ((port, tables), (ch_port, tables), (nearway.port, queries))
                rounds = [[requests_per_second(*load, args.seconds, scratch) for load in loads] for _ in range(ROUNDS)]
        with serve(args.nearway, args.map) as nearway:
            nearway.put_cars("taxis", taxis)
            command = [args.nearway.with_name("nearway-loadgen"), "feed", args.map]
            feed = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
            compare_traffic(nearway, feed, args.osrm, scratch, random.Random(args.seed))
    *rivals, ours = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    for name, theirs in zip(("MLD", "CH"), rivals, strict=True):
        print(f"requests a second: OSRM {name} {theirs:,.0f}, Nearway {ours:,.0f}; {ours / theirs:.1f} times as many")


if __name__ == "__main__":
    main()
