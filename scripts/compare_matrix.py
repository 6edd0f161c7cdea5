"""Matrices and routes over HTTP, beside OSRM with its contraction hierarchy.

Both get the same real fixes, one request at a time and by turns. A time runs until the reply's last byte, and no reply
is parsed meanwhile. OSRM is spared its list of waypoints.
"""

import http.client
import json
import random
import statistics
import tempfile
import time
from pathlib import Path

from compare_osrm import prepare_osrm
from harness import Point, free_port, running, serve, trip_options

ROUNDS = 7
ROUTES = 300

Request = tuple[str, str, str | None]
"""The verb, the path and the body."""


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


def coordinates(points: list[Point]) -> str:
    return ";".join(f"{lon},{lat}" for lat, lon in points)


def matrix(points: list[Point], with_distances: bool) -> tuple[Request, Request]:
    annotations = "duration,distance" if with_distances else "duration"
    body = {
        "sources": [{"lat": lat, "lon": lon} for lat, lon in points],
        "include": "distance" if with_distances else None,
    }
    table = f"/table/v1/driving/{coordinates(points)}?annotations={annotations}&skip_waypoints=true"
    return ("GET", table, None), ("POST", "/v1/matrix", json.dumps(body))


def route(ends: list[Point]) -> tuple[Request, Request]:
    origin, destination = ({"lat": lat, "lon": lon} for lat, lon in ends)
    path = f"/route/v1/driving/{coordinates(ends)}?overview=full&geometries=geojson&skip_waypoints=true"
    return ("GET", path, None), ("POST", "/v1/route", json.dumps({"origin": origin, "destination": destination}))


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
            fixes = [fix for trip in nearway.trips_on_map(args.trips) for fix in trip]
            cases = {
                f"{size} x {size}{', with distances' * with_distances}": [
                    [matrix(rng.sample(fixes, size), with_distances) for _ in range(1000 // size)]
                    for _ in range(ROUNDS)
                ]
                for size in (100, 1000)
                for with_distances in (False, True)
            }
            cases["a route"] = [[route(rng.sample(fixes, 2)) for _ in range(ROUTES)] for _ in range(ROUNDS)]
            for name, rounds in cases.items():
                times = [
                    [seconds_each(server, [pair[side] for pair in pairs]) for side, server in enumerate(servers)]
                    for pairs in rounds
                ]
                theirs, ours = (1000 * statistics.median(side) for side in zip(*times, strict=True))
                print(f"{name}: OSRM {theirs:.2f} ms, Nearway {ours:.2f} ms; {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
