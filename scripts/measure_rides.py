"""What countdowns and zones cost, with 10,000 cars that follow real trips. The things compared take turns.

Countdowns: each car has a monitor at the end of its trip, and one stream takes all events. The baseline asks /v1/route
for each car after each fix, pipelined on one connection. The cost is the server's CPU time, fixes included.

Zones: 1,000 districts of 200 corners each cover the trips, and overlap their neighbours. The same batches go to a
collection with them and to one without, one batch at a time.
"""

import http.client
import json
import math
import random
import socket
import statistics
import threading
import time
from pathlib import Path

from harness import Nearway, Point, post, serve, trip_options

CARS = 10_000
BATCH = 1000
ROUNDS = 5
STEPS = 4
"""Fixes of each car in one turn."""
TRIP_INTERVAL = 15
"""The seconds between two fixes of a recorded trip."""
COLUMNS, ROWS, CORNERS = 40, 25, 200


def cpu_seconds(pid: int) -> float:
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def position(trip: list[Point], seconds: int) -> Point:
    """A car stays at the end of its trip."""
    step, rest = divmod(seconds, TRIP_INTERVAL)
    (lat, lon), (next_lat, next_lon) = (trip[min(at, len(trip) - 1)] for at in (step, step + 1))
    return round(lat + (next_lat - lat) * rest / TRIP_INTERVAL, 6), round(
        lon + (next_lon - lon) * rest / TRIP_INTERVAL, 6
    )


def batches(trips: list[list[Point]], seconds: int, start: float) -> list[bytes]:
    points = (position(trip, seconds) for trip in trips)
    rows = [{"id": str(n), "lat": lat, "lon": lon, "time": start + seconds} for n, (lat, lon) in enumerate(points)]
    return [json.dumps(rows[at : at + BATCH], separators=(",", ":")).encode() for at in range(0, CARS, BATCH)]


def write(nearway: Nearway, collection: str, bodies: list[bytes]) -> None:
    for body in bodies:
        if (reply := nearway.call("POST", f"/v1/collections/{collection}/objects", body))["accepted"] < 0.99 * BATCH:
            raise SystemExit(f"fixes were refused: {reply}")


def ask_routes(port: int, trips: list[list[Point]], seconds: int) -> None:
    ends = ([{"lat": lat, "lon": lon} for lat, lon in (position(trip, seconds), trip[-1])] for trip in trips)
    requests = b"".join(post("/v1/route", {"origin": origin, "destination": pickup}) for origin, pickup in ends)
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as replies:
        threading.Thread(target=link.sendall, args=(requests,)).start()
        for _ in trips:
            replies.readline()
            replies.read(int(http.client.parse_headers(replies)["Content-Length"]))


def count_events(port: int) -> list[int]:
    """Returns a list whose one number keeps growing."""
    link, count = http.client.HTTPConnection("127.0.0.1", port), [0]
    link.request("GET", "/v1/collections/followed/events")
    stream = link.getresponse()

    def read() -> None:
        while chunk := stream.read1(1 << 20):
            count[0] += chunk.count(b"event: result")

    threading.Thread(target=read, daemon=True).start()
    return count


def countdowns(nearway: Nearway, trips: list[list[Point]], start: float) -> None:
    for collection in ("followed", "asked"):
        write(nearway, collection, batches(trips, 0, start))
    for number, (lat, lon) in enumerate(trip[-1] for trip in trips):
        monitor = {"lat": lat, "lon": lon, "only": [str(number)], "next": "ignore"}
        nearway.call("PUT", f"/v1/collections/followed/monitors/{number}", monitor)
    events, costs = count_events(nearway.port), dict[str, list[float]](followed=[], asked=[])
    time.sleep(2)
    events[0] = 0
    for first in range(1, 1 + ROUNDS * STEPS, STEPS):
        for collection, cost in costs.items():
            before = cpu_seconds(nearway.pid)
            for seconds in range(4 * first, 4 * (first + STEPS), 4):
                write(nearway, collection, batches(trips, seconds, start))
                if collection == "asked":
                    ask_routes(nearway.port, trips, seconds)
                else:
                    time.sleep(1)
            cost.append((cpu_seconds(nearway.pid) - before) / STEPS / CARS * 1e6)
    ours, theirs = (statistics.median(cost) for cost in costs.values())
    print(f"CPU for a fix: {ours:.1f} µs with its countdown, {theirs:.1f} µs with a route; {ours / theirs:.2f} of it")
    print(f"events for a fix: {events[0] / ROUNDS / STEPS / CARS:.2f}")


def districts(trips: list[list[Point]], rng: random.Random) -> list[object]:
    (south, north), (west, east) = (
        (min(axis), max(axis)) for axis in zip(*(fix for trip in trips for fix in trip), strict=True)
    )
    height, width, features = (north - south) / ROWS, (east - west) / COLUMNS, list[object]()
    for row, column in (divmod(number, COLUMNS) for number in range(ROWS * COLUMNS)):
        corners = [(2 * math.pi * corner / CORNERS, rng.uniform(0.7, 0.75)) for corner in range(CORNERS)]
        ring = [
            [
                west + width * (column + 0.5 + reach * math.cos(angle)),
                south + height * (row + 0.5 + reach * math.sin(angle)),
            ]
            for angle, reach in [*corners, corners[0]]
        ]
        features.append({"id": f"{row}-{column}", "geometry": {"type": "Polygon", "coordinates": [ring]}})
    print(f"a district is {1.45 * 111_195 * height:.0f} m from south to north")
    return features


def zones(nearway: Nearway, trips: list[list[Point]], start: float, rng: random.Random) -> None:
    features = districts(trips, rng)
    for interval in (1, 4, TRIP_INTERVAL):
        rates: dict[str, list[float]] = {"zoned": [], "plain": []}
        nearway.call("POST", "/v1/collections/zoned/zones", {"type": "FeatureCollection", "features": features})
        for collection in rates:
            write(nearway, collection, batches(trips, 0, start))
        for step in range(1, 1 + ROUNDS * STEPS):
            bodies = batches(trips, step * interval, start)
            for collection in sorted(rates, reverse=step % 2 == 0):
                began = time.monotonic()
                write(nearway, collection, bodies)
                rates[collection].append(CARS / (time.monotonic() - began))
        zoned, plain = (statistics.median(rate) for rate in rates.values())
        print(f"a fix every {interval} s: {zoned:,.0f} a second with zones, {plain:,.0f} without; {zoned / plain:.0%}")
        for collection in rates:
            nearway.call("DELETE", f"/v1/collections/{collection}")


def main() -> None:
    args = trip_options(__doc__).parse_args()
    rng, start = random.Random(args.seed), time.time() - 3600
    with serve(args.nearway, args.map) as nearway:
        long_trips = [trip for trip in nearway.trips_on_map(args.trips) if len(trip) > 30]
        trips = [trip[rng.randrange(len(trip) - 25) :] for trip in rng.choices(long_trips, k=CARS)]
        zones(nearway, trips, start, rng)
        countdowns(nearway, trips, start)


if __name__ == "__main__":
    main()
