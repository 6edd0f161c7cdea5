"""How long a rider waits if the taxi is chosen by straight line, by the map's times, or by learned times.

The server learns from the history alone. Each test trip's start is a pickup, at its real time. The free taxis stand
where the other trips have ended in the half hour before. The wait is the chosen taxi's learned time.
"""

import statistics
from pathlib import Path

from harness import Fix, Nearway, map_options, metres, read_traces, serve

IDLE_SECONDS = 1800
CARS = "/v1/collections/cars"


def etas(server: Nearway, pickup: Fix, taxis: list[Fix]) -> dict[int, float]:
    """By the taxi's number, without those that are off the map or cannot come."""
    server.call("PUT", CARS, {"track": False})
    server.call(
        "POST", f"{CARS}/objects", [{"id": n, "lat": it["lat"], "lon": it["lon"]} for n, it in enumerate(taxis)]
    )
    query = {"lat": pickup["lat"], "lon": pickup["lon"], "depart_at": pickup["time"], "k": 1000}
    answer = server.call("POST", f"{CARS}/nearest", {"queries": [query]})["answers"][0]
    server.call("DELETE", CARS)
    return {int(it["id"]): it["eta"] for it in answer.get("results", [])}


def waits(servers: list[Nearway], pickup: Fix, taxis: list[Fix]) -> list[float]:
    """One for each way to choose, or none if no taxi can come."""
    on_map, learned = (etas(server, pickup, taxis) for server in servers)
    line = {n: metres((pickup["lat"], pickup["lon"]), (taxis[n]["lat"], taxis[n]["lon"])) for n in learned}
    return [learned[min(learned, key=by.__getitem__)] for by in (line, on_map, learned) if learned]


def main() -> None:
    parser = map_options(__doc__)
    parser.add_argument("history", type=Path, help="CSV of GPS fixes in that city with id, time, lat and lon")
    parser.add_argument("test", type=Path, help="the same for other trips of those days")
    args = parser.parse_args()
    trips = read_traces(args.test)
    ends, rows = [trip[-1] for trip in read_traces(args.history) + trips], []
    with serve(args.nearway, args.map) as plain, serve(args.nearway, args.map) as taught:
        taught.call("POST", "/v1/traces", args.history.read_bytes())
        for pickup, *_ in trips:
            taxis = [end for end in ends if 0 < pickup["time"] - end["time"] <= IDLE_SECONDS]
            if taxis and (own := waits([plain, taught], pickup, taxis)):
                rows.append((len(taxis), *own))
    fleets, *columns = zip(*rows, strict=True)
    print(f"{len(rows):,} pickups, among {statistics.median(fleets):.0f} free taxis at the median")
    for name, column in zip(("straight line", "map's times", "learned times"), columns, strict=True):
        slower = statistics.mean(wait > best for wait, best in zip(column, columns[-1], strict=True))
        mean, worst = statistics.mean(column), statistics.quantiles(column, n=10)[-1]
        print(f"by {name}: mean wait {mean:.1f} s, 90th percentile {worst:.0f} s; a slower taxi for {slower:.0%}")


if __name__ == "__main__":
    main()
