"""Sends the same URLs to Nearway and to OSRM with its contraction hierarchy, and compares their replies and speeds.

The places are real fixes. For the speeds, the servers get one request at a time, by turns. A time runs until the
reply's last byte, and no reply is parsed meanwhile. The large matrices are also asked of Nearway's own API, for which
OSRM is spared its list of waypoints.
"""

import http.client
import json
import random
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from compare_osrm import prepare_osrm
from harness import Point, free_port, running, serve, trip_options

ROUNDS = 7
REQUESTS = 1000
ROUND_TRIPS = 200

Request = tuple[str, str, str | None]
"""The verb, the path and the body."""
Servers = list[http.client.HTTPConnection]
"""OSRM, and then Nearway."""


def seconds_each(connection: http.client.HTTPConnection, requests: list[Request]) -> float:
    # OSRM drops a connection that has been idle.
    connection.close()
    connection.connect()
    began = time.monotonic()
    for request in requests:
        connection.request(*request)
        reply = connection.getresponse()
        text = reply.read()
        if reply.status != 200:
            raise SystemExit(f"{request[1][:60]} gave {reply.status}: {text[:200]!r}")
    return (time.monotonic() - began) / len(requests)


def url(service: str, points: list[Point], options: str = "") -> str:
    return f"/{service}/v1/driving/" + ";".join(f"{lon},{lat}" for lat, lon in points) + (options and f"?{options}")


def same(path: str) -> tuple[Request, Request]:
    return ("GET", path, None), ("GET", path, None)


def matrix(points: list[Point], with_distances: bool) -> tuple[Request, Request]:
    body = {
        "sources": [{"lat": lat, "lon": lon} for lat, lon in points],
        "include": "distance" if with_distances else None,
    }
    table = url("table", points, f"annotations=duration{',distance' * with_distances}&skip_waypoints=true")
    return ("GET", table, None), ("POST", "/v1/matrix", json.dumps(body))


def compare_speeds(servers: Servers, fixes: list[Point], rng: random.Random) -> None:
    column = f"sources={';'.join(map(str, range(30)))}&destinations=30"
    cases = {
        name: [[same(url(service, rng.sample(fixes, size), options)) for _ in range(count)] for _ in range(ROUNDS)]
        for name, service, size, options, count in (
            ("a table of 30 x 1", "table", 31, column, 200),
            ("the same with distances", "table", 31, f"{column}&annotations=duration,distance", 200),
            ("a table of 100 x 100", "table", 100, "", 10),
            ("a route", "route", 2, "", 300),
            ("the same with steps and its full line", "route", 2, "steps=true&overview=full", 300),
            ("a route through 5 places", "route", 5, "", 100),
            ("a round trip of 20 stops", "trip", 20, "", 20),
        )
    }
    for size in (100, 1000):
        for distances in (False, True):
            rounds = [[matrix(rng.sample(fixes, size), distances) for _ in range(1000 // size)] for _ in range(ROUNDS)]
            cases[f"/v1/matrix, {size} x {size}{', with distances' * distances}"] = rounds
    for name, rounds in cases.items():
        times = [
            [seconds_each(server, [pair[side] for pair in pairs]) for side, server in enumerate(servers)]
            for pairs in rounds
        ]
        theirs, ours = (1000 * statistics.median(side) for side in zip(*times, strict=True))
        print(f"{name}: OSRM {theirs:.2f} ms, Nearway {ours:.2f} ms; {theirs / ours:.1f} times as fast")


def ask(server: http.client.HTTPConnection, path: str) -> Any:
    server.close()
    server.request("GET", path)
    return json.loads(server.getresponse().read())


def fields(value: Any, path: str) -> Iterator[str]:
    """The path and the type of everything in a reply."""
    yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"
    for name, inner in value.items() if isinstance(value, dict) else ():
        yield from fields(inner, f"{path}.{name}")
    for inner in value if isinstance(value, list) else ():
        yield from fields(inner, f"{path}[]")


def random_url(trips: list[list[Point]], fixes: list[Point], rng: random.Random) -> tuple[str, str]:
    service = rng.choice(["route", "table", "nearest", "match", "trip"])
    choices = {
        "table": {"annotations": ["duration", "duration,distance"], "sources": ["all", "0", "1;0"]},
        "nearest": {"number": ["1", "3"]},
    }.get(service) or {
        "steps": ["true", "false"],
        "annotations": ["true", "false", "nodes,speed"],
        "geometries": ["polyline", "polyline6", "geojson"],
        "overview": ["simplified", "full", "false"],
    }
    points = rng.sample(fixes, 1 if service == "nearest" else rng.randint(2, 6))
    if service == "match":
        points = rng.choice([trip for trip in trips if len(trip) > 5])[:100]
        choices["radiuses"] = [";".join(["15"] * len(points))]
    return service, url(service, points, "&".join(f"{name}={rng.choice(values)}" for name, values in choices.items()))


def durations(reply: Any) -> list[float]:
    routes = reply.get("routes") or reply.get("trips") or reply.get("matchings")
    return (
        [sum(it["duration"] for it in routes)] if routes else [it for row in reply.get("durations", []) for it in row]
    )


def compare_replies(servers: Servers, trips: list[list[Point]], fixes: list[Point], rng: random.Random) -> None:
    codes: Counter[str] = Counter()
    seen: list[set[str]] = [set(), set()]
    gaps: dict[str, list[float]] = defaultdict(list)
    for _ in range(REQUESTS):
        service, path = random_url(trips, fixes, rng)
        replies = [ask(server, path) for server in servers]
        codes[" and ".join(reply["code"] for reply in replies)] += 1
        for own, reply in zip(seen, replies, strict=True):
            own.update(fields(reply, service))
        pairs = zip(*map(durations, replies), strict=False)
        gaps[service] += [abs(ours / theirs - 1) for theirs, ours in pairs if theirs and ours is not None]
    print(f"the codes of OSRM and Nearway: {dict(codes)}")
    for name, own, other in (("OSRM", seen[0], seen[1]), ("Nearway", seen[1], seen[0])):
        print(f"only {name} has:", *sorted(own - other) or ["nothing"], sep="\n  ")
    for service, shares in gaps.items():
        if shares:
            print(f"{service}: durations differ by {statistics.median(shares):.2%} at the median")


def compare_round_trips(servers: Servers, fixes: list[Point], rng: random.Random) -> None:
    """Both orders are timed by OSRM's own table."""
    totals = [0.0, 0.0]
    for stops in (rng.sample(fixes, 20) for _ in range(ROUND_TRIPS)):
        table = ask(servers[0], url("table", stops))["durations"]
        for side, server in enumerate(servers):
            places = [it["waypoint_index"] for it in ask(server, url("trip", stops))["waypoints"]]
            order = sorted(range(len(stops)), key=places.__getitem__)
            totals[side] += sum(table[order[place - 1]][stop] for place, stop in enumerate(order))
    print(f"round trips of 20 stops take {totals[1] / totals[0]:.3f} times as long as OSRM's")


def main() -> None:
    parser = trip_options(__doc__)
    parser.add_argument("--osrm", type=Path, required=True, help="OSRM's folder")
    args = parser.parse_args()
    rng, port = random.Random(args.seed), free_port()
    with tempfile.TemporaryDirectory() as folder, serve(args.nearway, args.map) as nearway:
        prepare_osrm(args.osrm, args.map, Path(folder), ("contract",))
        routed = (args.osrm / "bin/osrm-routed", "-l", "ERROR", "-i", "127.0.0.1", "--max-table-size", 1000)
        with running(port, *routed, "-a", "ch", "-p", port, Path(folder, "city.osrm")):
            servers = [http.client.HTTPConnection("127.0.0.1", own) for own in (port, nearway.port)]
            trips = nearway.trips_on_map(args.trips)
            fixes = [fix for trip in trips for fix in trip]
            compare_replies(servers, trips, fixes, rng)
            compare_round_trips(servers, fixes, rng)
            compare_speeds(servers, fixes, rng)


if __name__ == "__main__":
    main()
