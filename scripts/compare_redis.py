"""Bulk ingest beside Redis: the same real fixes as JSON batches, and as pipelined GEOADD commands.

2,000 taxis follow real trips, and a batch has one fix of each. Both servers get one batch at a time on one connection,
encoded beforehand. Nearway has its store on and its index in use; Redis keeps nothing. Needs redis-server.
"""

import json
import random
import socket
import statistics
import time

from harness import Nearway, Point, free_port, options, running, serve

TAXIS = 2000
BATCHES = 100
ROUNDS = 5


def commands(fixes: list[Point]) -> bytes:
    words = (("GEOADD", "taxis", str(lon), str(lat), f"taxi-{n}") for n, (lat, lon) in enumerate(fixes))
    return "".join("*5\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in command) for command in words).encode()


def body(fixes: list[Point], moment: float) -> bytes:
    rows = [{"id": f"taxi-{n}", "lat": lat, "lon": lon, "time": moment} for n, (lat, lon) in enumerate(fixes)]
    return json.dumps(rows, separators=(",", ":")).encode()


def redis_rate(link: socket.socket, batches: list[bytes]) -> float:
    began = time.monotonic()
    for batch in batches:
        link.sendall(batch)
        waiting = TAXIS
        while waiting:
            replies = link.recv(1 << 16)
            if not replies or b"-" in replies:
                raise SystemExit(f"Redis refused a fix: {replies[:200]!r}")
            waiting -= replies.count(b"\n")
    return TAXIS * len(batches) / (time.monotonic() - began)


def nearway_rate(nearway: Nearway, batches: list[bytes]) -> float:
    began = time.monotonic()
    for batch in batches:
        if (reply := nearway.call("POST", "/v1/collections/taxis/objects", batch))["accepted"] != TAXIS:
            raise SystemExit(f"not every fix was accepted: {reply}")
    return TAXIS * len(batches) / (time.monotonic() - began)


def main() -> None:
    args, port = options(__doc__).parse_args(), free_port()
    redis = ("redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "")
    with running(port, *redis), serve(args.nearway, args.map) as nearway:
        rng, trips = random.Random(args.seed), [trip for trip in nearway.trips_on_map(args.trips) if len(trip) > 5]
        taxis = [(trip, rng.randrange(len(trip))) for trip in rng.choices(trips, k=TAXIS)]
        steps = [[trip[(start + step) % len(trip)] for trip, start in taxis] for step in range(BATCHES)]
        start, pipelines, rounds = int(time.time()) - ROUNDS * BATCHES, [commands(fixes) for fixes in steps], []
        nearway.call("PUT", "/v1/collections/taxis")
        nearway.call("POST", "/v1/collections/taxis/objects", body(steps[0], start))
        # A shard keeps only those tables up to date that a query has needed.
        nearway.nearest("taxis", steps[0], 10)
        with socket.create_connection(("127.0.0.1", port)) as link:
            for first in range(start, start + ROUNDS * BATCHES, BATCHES):
                bodies = [body(fixes, first + step) for step, fixes in enumerate(steps)]
                rounds.append((redis_rate(link, pipelines), nearway_rate(nearway, bodies)))
    theirs, ours = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    print(f"fixes a second: Redis {theirs:,.0f}, Nearway {ours:,.0f}; {ours / theirs:.2f} of Redis's rate")


if __name__ == "__main__":
    main()
