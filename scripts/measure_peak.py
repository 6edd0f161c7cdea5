"""Nearest queries beside 60,000 fixes a second, then also beside traffic and monitors.

60,000 cars follow real trips. Their fixes are sent in batches on a fixed schedule, and timed from when they were due.
wrk asks for the ten nearest to real pickups, alone or in twenties, as fast as it gets replies. Needs wrk.
"""

import itertools
import json
import random
import re
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from harness import Nearway, Point, post, send_on_schedule, serve, trip_options

CARS = 60_000
BATCH = 200
FEEDS = 8
ROUNDS = 3
MONITORS = 1000
TRAFFIC_ROWS = 100
"""Each second, in ten requests."""
SECONDS_PER_HOP = 15
CABS = "/v1/collections/cabs"
MILLIS = {"us": 1e-3, "ms": 1.0, "s": 1e3}


def fixes(trips: list[list[Point]], rng: random.Random) -> list[bytes]:
    """Each car drives between two consecutive fixes of a trip, with one fix a second."""
    hops = rng.choices([hop for trip in trips for hop in itertools.pairwise(trip)], k=CARS)

    def row(car: int, second: int) -> dict[str, float]:
        share = (second + car / CARS) / SECONDS_PER_HOP
        lat, lon = (round(a + (b - a) * share, 6) for a, b in zip(*hops[car], strict=True))
        return {"id": car, "lat": lat, "lon": lon}

    starts = itertools.product(range(8), range(0, CARS, BATCH))
    return [post(f"{CABS}/objects", [row(car, second) for car in range(at, at + BATCH)]) for second, at in starts]


def traffic(server: Nearway, pickups: list[Point], rng: random.Random) -> list[bytes]:
    snaps = [server.call("GET", f"/v1/snap?lat={lat}&lon={lon}&heading=0") for lat, lon in pickups]
    rows = [{"from_node": snap["from_node"], "to_node": snap["to_node"]} for snap in snaps]
    updates = ([row | {"kmh": rng.randint(5, 40)} for row in rng.sample(rows, TRAFFIC_ROWS // 10)] for _ in range(500))
    return [post("/v1/traffic", {"updates": rows}) for rows in updates]


def ask(port: int, requests: list[bytes], connections: int, seconds: int) -> tuple[float, float]:
    """Requests a second, and their 99th percentile in ms."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(f"local all, n = {{{','.join(json.dumps(request.decode()) for request in requests)}}}, 0\n")
        script.write("function request() n = n % #all + 1; return all[n] end\n")
        script.flush()
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--latency", "-s", script.name]
        output = subprocess.check_output(["wrk", *options, f"http://127.0.0.1:{port}"], text=True)
    rate, p99 = re.search(r"Requests/sec:\s*([\d.]+)", output), re.search(r"99%\s*([\d.]+)(\w+)", output)
    if not rate or not p99 or "Non-2xx" in output:
        raise SystemExit(f"not every query succeeded:\n{output}")
    return float(rate[1]), float(p99[1]) * MILLIS[p99[2]]


def measure(port: int, feed: list[bytes], rows: list[bytes], pickups: list[Point], seconds: int) -> None:
    lone = [f"GET {CABS}/nearest?lat={lat}&lon={lon} HTTP/1.1\r\nHost: localhost\r\n\r\n" for lat, lon in pickups]
    queries = [{"lat": lat, "lon": lon} for lat, lon in pickups]
    twenties = [post(f"{CABS}/nearest", {"queries": queries[at - 20 : at]}) for at in range(20, len(queries), 20)]
    for name, requests, each, connections in (
        ("alone", [*map(str.encode, lone)], 1, 16),
        ("in twenties", twenties, 20, 4),
    ):
        rounds = []
        for _ in range(ROUNDS):
            with ThreadPoolExecutor(FEEDS + 1) as threads:
                began = time.monotonic()
                times = [began + n * BATCH / CARS for n in range(seconds * CARS // BATCH)]
                feeds = [threads.submit(send_on_schedule, port, feed[n::FEEDS], times[n::FEEDS]) for n in range(FEEDS)]
                jams = threads.submit(send_on_schedule, port, rows, [began + n / 10 for n in range(10 * seconds)])
                rate, p99 = ask(port, requests, connections, seconds)
                waits = [wait for sent in feeds for wait in sent.result()]
                jams.result()
            rounds.append((rate * each, p99, 1e3 * statistics.quantiles(waits, n=100)[-1]))
        rate, p99, fix_p99 = map(statistics.median, zip(*rounds, strict=True))
        print(f"  {name}: {rate:,.0f} queries a second; p99 {p99:.1f} ms, and {fix_p99:.1f} ms for fixes")


def main() -> None:
    parser = trip_options(__doc__)
    parser.add_argument("--seconds", type=int, default=4, help="the length of each round")
    parser.add_argument("--learn", action="store_true", help="the fixes also teach travel times")
    args = parser.parse_args()
    with serve(args.nearway, args.map) as server:
        server.call("PUT", CABS, {"learn": args.learn})
        trips, rng = server.trips_on_map(args.trips), random.Random(args.seed)
        feed, pickups = fixes(trips, rng), [trip[0] for trip in trips]
        send_on_schedule(server.port, feed, [0] * (CARS // BATCH))
        print("beside the fixes")
        measure(server.port, feed, [], pickups, args.seconds)
        for number, (lat, lon) in enumerate(rng.choices(pickups, k=MONITORS)):
            server.call("PUT", f"{CABS}/monitors/{number}", {"lat": lat, "lon": lon})
        print(f"also beside {MONITORS:,} monitors and {TRAFFIC_ROWS} rows of traffic a second")
        measure(server.port, feed, traffic(server, pickups, rng), pickups, args.seconds)


if __name__ == "__main__":
    main()
