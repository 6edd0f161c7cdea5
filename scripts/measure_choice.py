"""How long a rider waits if the taxi is chosen by straight line, by the map's times, or by learned times.

The server learns from the history alone. Each test trip's start is a pickup, at its real time. The free taxis stand
where the other trips have ended in the half hour before. The wait is the chosen taxi's learned time.
"""

import statistics
from pathlib import Path

from harness import Fix, Nearway, map_options, metres, read_traces, serve

IDLE_SECONDS = 1800
CARS = "/v1/collections/cars"


def etas(server: Nearway, pickup: Fix, **options: object) -> dict[int, float]:
    """By the taxi's number."""
    query = {"lat": pickup["lat"], "lon": pickup["lon"], "depart_at": pickup["time"], **options}
    answer = server.call("POST", f"{CARS}/nearest", {"queries": [query]})["answers"][0]
    return {int(it["id"]): it["eta"] for it in answer.get("results", [])}


def waits(servers: list[Nearway], pickup: Fix, taxis: list[Fix]) -> list[float]:
    """One for each way to choose, or none if a chosen taxi is off the map or cannot come."""
    rows = [{"id": number, "lat": taxi["lat"], "lon": taxi["lon"]} for number, taxi in enumerate(taxis)]
    for server in servers:
        server.call("PUT", CARS)
        server.call("POST", f"{CARS}/objects", rows)
    gaps = [metres((pickup["lat"], pickup["lon"]), (taxi["lat"], taxi["lon"])) for taxi in taxis]
    chosen = [gaps.index(min(gaps)), *(number for server in servers for number in etas(server, pickup, k=1))]
    learned = etas(servers[-1], pickup, only=chosen)
    for server in servers:
        server.call("DELETE", CARS)
    return [learned[number] for number in chosen] if len(chosen) == 3 and set(chosen) == set(learned) else []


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
