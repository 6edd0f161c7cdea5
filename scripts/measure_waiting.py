"""How much waiting batch assignment saves, on real positions.

Cars stand at fixes drawn from all trips, and riders wait where trips began. Waiting is the road time of the car sent.
"""

import random
import statistics

from harness import Nearway, Point, serve, trip_options

CARS = 450
RIDERS = 300
BATCHES = (25, 100, 300)
ROUNDS = 10


def first_come_first_served(etas: list[dict[str, float]]) -> list[float]:
    waits: dict[str, float] = {}
    for own in etas:
        if free := [car for car in own if car not in waits]:
            waits[free[0]] = own[free[0]]
    return list(waits.values())


def assigned(server: Nearway, riders: list[Point]) -> list[float]:
    requests = [{"key": str(number), "lat": lat, "lon": lon} for number, (lat, lon) in enumerate(riders)]
    reply = server.call("POST", "/v1/collections/cars/assignments", {"requests": requests})
    return [pair["eta"] for pair in reply["assignments"]]


def main() -> None:
    args = trip_options(__doc__).parse_args()
    rng = random.Random(args.seed)
    batches: dict[int, tuple[list[float], list[float]]] = {size: ([], []) for size in BATCHES}
    with serve(args.nearway, args.map) as server:
        trips = server.trips_on_map(args.trips)
        for _ in range(ROUNDS):
            cars = rng.sample([fix for trip in trips for fix in trip], CARS)
            riders = [trip[0] for trip in rng.sample(trips, RIDERS)]
            server.put_cars("cars", cars)
            etas = [{car["id"]: car["eta"] for car in it["results"]} for it in server.nearest("cars", riders, CARS)]
            for size, (in_turn, together) in batches.items():
                in_turn += first_come_first_served(etas[:size])
                together += assigned(server, riders[:size])
    for size, waits in batches.items():
        in_turn_mean, together_mean = map(statistics.mean, waits)
        print(f"{size} riders: mean wait {in_turn_mean:.1f} s first come, first served; {together_mean:.1f} s assigned")


if __name__ == "__main__":
    main()
