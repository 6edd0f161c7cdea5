"""Plans deliveries in Porto with VROOM, which gets its times from Nearway through OSRM's API.

pip install pyvroom
python3 examples/deliveries.py localhost:7700
"""

import sys

import vroom  # type: ignore[import-untyped]

# Longitude and latitude.
DEPOT = (-8.607018, 41.166479)
CUSTOMERS = [
    (-8.605971, 41.174091),
    (-8.603805, 41.152588),
    (-8.570716, 41.168971),
    (-8.585335, 41.186153),
    (-8.6157, 41.175498),
    (-8.6135, 41.1376),
]


def main(server: str) -> None:
    problem = vroom.Input(servers={"car": server})
    problem.add_vehicle([vroom.Vehicle(van, start=DEPOT, end=DEPOT, capacity=[3]) for van in (1, 2)])
    problem.add_job([vroom.Job(number, location=at, delivery=[1]) for number, at in enumerate(CUSTOMERS, 1)])
    for route in problem.solve(exploration_level=5, nb_threads=1).to_dict()["routes"]:
        stops = ", ".join(str(step["id"]) for step in route["steps"] if step["type"] == "job")
        print(f"van {route['vehicle']}: customers {stops} in {route['duration']} s")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "localhost:7700")
