"""What tracking and learning cost the ingest.

Cars follow the roads of real trips at 8 m/s, with a fix every 4 s that is off by 5 m. The same fixes go to a plain
collection, to one that tracks, and to one that also learns, in turns and as fast as they are answered.
"""

import itertools
import random
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import Nearway, Point, map_options, metres, post, read_traces, send_on_schedule, serve

CARS = 20_000
STEPS = 90
INTERVAL = 4
STEP_METRES = 32
NOISE_DEGREES = 5 / 111_195
BATCH = 200
FEEDS = 4
ROUNDS = 3
CABS = "/v1/collections/cabs"
SETTINGS = {"neither": {"track": False}, "tracking": {"track": True}, "both": {"track": True, "learn": True}}


def steps_along(line: list[Point]) -> Iterator[Point]:
    ahead = 0.0
    for start, end in itertools.pairwise(line):
        length = metres(start, end)
        while ahead < length:
            yield start[0] + (end[0] - start[0]) * ahead / length, start[1] + (end[1] - start[1]) * ahead / length
            ahead += STEP_METRES
        ahead -= length


def feeds(server: Nearway, traces: Path, rng: random.Random) -> list[list[bytes]]:
    """For each connection, its cars' requests in order."""
    parts = [
        part for trace in read_traces(traces) for part in server.call("POST", "/v1/match", {"fixes": trace})["parts"]
    ]
    ways = [list(steps_along([(lat, lon) for lon, lat in part["geometry"]["coordinates"]])) for part in parts]
    drives = [
        way[rng.randrange(len(way) - STEPS) :] for way in rng.choices([it for it in ways if len(it) > STEPS], k=CARS)
    ]
    began = int(time.time()) - STEPS * INTERVAL

    def row(car: int, step: int) -> dict[str, float]:
        lat, lon = (round(rng.gauss(axis, NOISE_DEGREES), 6) for axis in drives[car][step])
        return {"id": car, "time": began + step * INTERVAL, "lat": lat, "lon": lon}

    def feed(number: int) -> list[bytes]:
        starts = itertools.product(range(STEPS), range(number * BATCH, CARS, FEEDS * BATCH))
        return [post(f"{CABS}/objects", [row(car, step) for car in range(at, at + BATCH)]) for step, at in starts]

    return [feed(number) for number in range(FEEDS)]


def rate(server: Nearway, settings: dict[str, bool], load: list[list[bytes]]) -> float:
    server.call("PUT", CABS, settings)
    began = time.monotonic()
    with ThreadPoolExecutor(FEEDS) as threads:
        list(threads.map(lambda requests: send_on_schedule(server.port, requests, [0] * len(requests)), load))
    seconds = time.monotonic() - began
    server.call("DELETE", CABS)
    server.call("DELETE", "/v1/learned")
    return CARS * STEPS / seconds


def main() -> None:
    parser = map_options(__doc__)
    parser.add_argument("traces", type=Path, help="CSV of GPS fixes in that city with id, time, lat and lon")
    args = parser.parse_args()
    with serve(args.nearway, args.map) as server:
        load = feeds(server, args.traces, random.Random(1))
        rounds = [[rate(server, settings, load) for settings in SETTINGS.values()] for _ in range(ROUNDS)]
    rates = [statistics.median(own) for own in zip(*rounds, strict=True)]
    for name, own in zip(SETTINGS, rates, strict=True):
        print(f"{name}: {own:,.0f} fixes a second; {own / rates[0]:.2f} of the plain rate")


if __name__ == "__main__":
    main()
