"""Runs VROOM, a real client of OSRM's API, against the server: it must plan by the server's times, also after a jam."""

import itertools
import re
import subprocess
import sys
from pathlib import Path

from harness import Nearway, map_options, serve

EXAMPLE = Path(__file__).resolve().parent.parent / "examples/deliveries.py"


def planned_seconds(server: Nearway) -> int:
    command = [sys.executable, str(EXAMPLE), f"127.0.0.1:{server.port}"]
    plan = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    tours = re.findall(r"customers ([\d, ]+) in (\d+) s", plan)
    if sorted(int(customer) for customers, _ in tours for customer in customers.split(",")) != [1, 2, 3, 4, 5, 6]:
        raise SystemExit(f"not every customer is served once:\n{plan}")
    print(plan, end="")
    return sum(int(seconds) for _, seconds in tours)


def main() -> None:
    args = map_options(__doc__, "porto.osm.pbf").parse_args()
    with serve(args.nearway, args.map) as server:
        before = planned_seconds(server)
        # Both vans must use the depot's own segment.
        nodes = server.call("GET", "/nearest/v1/car/-8.607018,41.166479")["waypoints"][0]["nodes"]
        rows = [{"from_node": start, "to_node": end, "seconds": 1000} for start, end in itertools.permutations(nodes)]
        server.call("POST", "/v1/traffic", {"updates": rows})
        if (after := planned_seconds(server)) < before + 1000:
            raise SystemExit(f"a jam at the depot takes the plan from {before} s only to {after} s")


if __name__ == "__main__":
    main()
