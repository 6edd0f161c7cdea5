"""The lengths of Nearway's bike and foot routes beside those of OSRM's bicycle and foot profiles, for random pairs.

The places lie on the roads that cars use, so that both engines start and end in the same streets. Both get the
same URLs. Needs OSRM from the osrm-bindings wheel or any other installation that has bin/ and share/profiles/.
"""

import http.client
import json
import random
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from compare_osrm import prepare_osrm
from harness import Nearway, Point, free_port, map_options, metres, running, serve

PROFILES = {"bike": "bicycle", "foot": "foot"}
STRAIGHT_METRES = {"bike": (500, 5000), "foot": (300, 2500)}
PLACES = 3000


def street_places(cars: Nearway, rng: random.Random) -> list[Point]:
    """Random points within the map's bounds that have a road within 30 m, moved onto that road."""
    west, south, east, north = cars.call("GET", "/v1/status")["map"]["bounds"]
    places: list[Point] = []
    while len(places) < PLACES:
        lon, lat = rng.uniform(west, east), rng.uniform(south, north)
        nearest = cars.call("GET", f"/nearest/v1/driving/{lon:.6f},{lat:.6f}")["waypoints"][0]
        if nearest["distance"] < 30:
            places.append((nearest["location"][1], nearest["location"][0]))
    return places


def route_paths(vehicle: str, places: list[Point], rng: random.Random) -> Iterator[str]:
    shortest, longest = STRAIGHT_METRES[vehicle]
    while True:
        ends = rng.sample(places, 2)
        if shortest <= metres(*ends) <= longest:
            yield f"/route/v1/{PROFILES[vehicle]}/" + ";".join(f"{lon},{lat}" for lat, lon in ends)


def route(port: int, path: str) -> dict[str, float] | None:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", f"{path}?overview=false")
    reply = json.load(connection.getresponse())
    connection.close()
    # Far from any connected road, both ends may be moved to one place.
    return dict(reply["routes"][0]) if reply["code"] == "Ok" and reply["routes"][0]["distance"] > 0 else None


def compare(ports: tuple[int, int], paths: list[str]) -> None:
    routes = [(route(ports[0], path), route(ports[1], path), path) for path in paths]
    both = [(ours, theirs, path) for ours, theirs, path in routes if ours and theirs]
    lacking = [sum(pair[engine] is None for pair in routes) for engine in (0, 1)]
    print(f"  {len(both)} pairs; no route from Nearway for {lacking[0]}, from OSRM for {lacking[1]}")
    for key in ("distance", "duration"):
        changes = [ours[key] / theirs[key] - 1 for ours, theirs, _ in both]
        deciles = statistics.quantiles(map(abs, changes), n=10)
        within = statistics.mean(abs(change) <= 0.05 for change in changes)
        print(f"  {key} differs by {deciles[4]:.1%} at the median, {deciles[8]:.1%} at p90; {within:.0%} within 5%")
    both.sort(key=lambda pair: -abs(pair[0]["distance"] / pair[1]["distance"] - 1))
    for ours, theirs, path in both[:10]:
        print(f"  {ours['distance']:6.0f} m, OSRM {theirs['distance']:6.0f} m: {path}")


def main() -> None:
    parser = map_options(__doc__, "an .osm.pbf file")
    parser.add_argument("--osrm", type=Path, required=True, help="OSRM's folder")
    parser.add_argument("--pairs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rng = random.Random(args.seed)
    with serve(args.nearway, args.map) as cars:
        places = street_places(cars, rng)
    for vehicle, profile in PROFILES.items():
        with tempfile.TemporaryDirectory() as folder:
            scratch, port = Path(folder), free_port()
            prepare_osrm(args.osrm, args.map, scratch, profile=profile)
            city = scratch / "city.nearway"
            command = [args.nearway, "import", args.map, "--vehicle", vehicle, "-o", city]
            subprocess.run(command, check=True, capture_output=True)
            routed = (args.osrm / "bin/osrm-routed", "-l", "ERROR", "-i", "127.0.0.1", "-a", "mld", "-p", port)
            with running(port, *routed, scratch / "city.osrm"), serve(args.nearway, city) as nearway:
                print(vehicle)
                compare((nearway.port, port), list(islice(route_paths(vehicle, places, rng), args.pairs)))


if __name__ == "__main__":
    main()
