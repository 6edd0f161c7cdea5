"""A cluster on one machine beside the embedded server, and what each query and fix costs each kind of process.

The cluster is one NATS server that syncs every write, one coordinator and two nodes of one thread each. Both serve the
map in 16 shards, with 2,000 taxis at real fixes. Needs wrk and nats-server, on Linux.
"""

import http.client
import json
import os
import random
import statistics
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from harness import Nearway, Point, free_port, requests_per_second, running, serve, trip_options

SHARDS = 16
TAXIS = 2000
NODES = ("a", "b")
ROUNDS = 3
FEEDS = 4
COUNTERS = {
    "messages": "messages_sent_total",
    "frames": "frames_sent_total",
    "bytes": "frame_bytes_sent_total",
    "appends": "store_append_seconds_count",
}
NATS_CONFIGURATION = Path(__file__).parent.parent / "deploy/nats.conf"


@dataclass
class Cluster:
    coordinator: Nearway
    pids: dict[str, list[int]]
    """The process ids, by kind of process."""
    ports: list[int]
    """The port of every process that serves metrics."""


def start_cluster(stack: ExitStack, nearway: Path, city: Path, scratch: Path) -> Cluster:
    nats_port, ports = free_port(), [free_port() for _ in range(1 + len(NODES))]
    command = ("nats-server", "-c", NATS_CONFIGURATION, "-a", "127.0.0.1", "-p", nats_port, "-sd", scratch)
    nats = stack.enter_context(running(nats_port, *command))

    def start(port: int, *command: object) -> int:
        flags = (city, "--nats", f"nats://127.0.0.1:{nats_port}", "--listen", f"127.0.0.1:{port}")
        return stack.enter_context(running(port, *command, *flags)).pid

    node = nearway.with_name("nearway-shard-node")
    nodes = [start(port, node, "--name", name, "--threads", 1) for name, port in zip(NODES, ports[1:], strict=True)]
    coordinator = Nearway(
        ports[0], start(ports[0], nearway, "serve"), http.client.HTTPConnection("127.0.0.1", ports[0])
    )
    while {shard["node"] for shard in coordinator.call("GET", "/v1/status")["shards"]} != set(NODES):
        time.sleep(0.1)
    return Cluster(coordinator, {"coordinator": [coordinator.pid], "nodes": nodes, "NATS": [nats.pid]}, ports)


def metric(ports: list[int], name: str) -> float:
    pages = (urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode() for port in ports)
    return sum(float(line.split()[1]) for page in pages for line in page.splitlines() if line.startswith(f"{name} "))


def cpu_seconds(pids: list[int]) -> float:
    fields = (Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split() for pid in pids)
    return sum(int(stat[11]) + int(stat[12]) for stat in fields) / os.sysconf("SC_CLK_TCK")


def report_costs(cluster: Cluster, unit: str, work: Callable[[], float]) -> None:
    """`work` returns how many units it did."""

    def readings() -> dict[str, float]:
        times = {f"µs in {kind}": cpu_seconds(pids) * 1e6 for kind, pids in cluster.pids.items()}
        return times | {label: metric(cluster.ports, f"nearway_{name}") for label, name in COUNTERS.items()}

    before, began = readings(), time.monotonic()
    count = work()
    rate, after = count / (time.monotonic() - began), readings()
    costs = ", ".join(f"{(after[label] - before[label]) / count:.3g} {label}" for label in before)
    print(f"{unit}, at {rate:,.0f} a second: {costs}")


def feed(port: int, bodies: list[bytes], seconds: int) -> int:
    """Posts the bodies in turn, and returns the number of fixes that were accepted."""
    server, end, accepted = (
        Nearway(port, 0, http.client.HTTPConnection("127.0.0.1", port)),
        time.monotonic() + seconds,
        0,
    )
    while True:
        for body in bodies:
            accepted += int(server.call("POST", "/v1/collections/taxis/objects", body)["accepted"])
            if time.monotonic() > end:
                return accepted


def feed_workload(
    port: int, trips: list[list[Point]], batch: int, seconds: int, rng: random.Random
) -> Callable[[], int]:
    """Several feeds at once, each with taxis of its own that drive their trips there and back."""

    def bodies(number: int) -> list[bytes]:
        own = rng.choices([trip + trip[::-1] for trip in trips], k=batch)
        steps = ([(f"{number}-{n}", trip[step % len(trip)]) for n, trip in enumerate(own)] for step in range(40))
        return [json.dumps([{"id": n, "lat": at[0], "lon": at[1]} for n, at in step]).encode() for step in steps]

    feeds = [bodies(number) for number in range(FEEDS)]
    return lambda: sum(ThreadPoolExecutor(FEEDS).map(lambda own: feed(port, own, seconds), feeds))


def main() -> None:
    parser = trip_options(__doc__)
    parser.add_argument("--seconds", type=int, default=5, help="the length of each round")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        scratch, rng, city = Path(folder), random.Random(args.seed), Path(folder, "city.nearway")
        command = [args.nearway, "import", args.map, "--shards", str(SHARDS), "-o", city]
        subprocess.run(command, check=True, capture_output=True)
        embedded, cluster = (
            stack.enter_context(serve(args.nearway, city)),
            start_cluster(stack, args.nearway, city, scratch),
        )
        trips, port = embedded.trips_on_map(args.trips), cluster.coordinator.port
        taxis = rng.sample([fix for trip in trips for fix in trip], TAXIS)
        for server in (embedded, cluster.coordinator):
            server.put_cars("taxis", taxis)
        queries = [f"/v1/collections/taxis/nearest?lat={trip[0][0]}&lon={trip[0][1]}&k=10" for trip in trips]

        def rate(port: int) -> float:
            return requests_per_second(port, queries, args.seconds, scratch)

        rounds = [(rate(embedded.port), rate(port)) for _ in range(ROUNDS)]
        alone, spread = (statistics.median(rates) for rates in zip(*rounds, strict=True))
        print(f"queries a second: embedded {alone:,.0f}, cluster {spread:,.0f}; {spread / alone:.2f} of its rate")
        visits = metric([port], "nearway_search_messages_total") / metric([port], "nearway_nearest_queries_total")
        print(f"shard visits a query: {visits:.2f}")
        report_costs(cluster, "a query", lambda: rate(port) * args.seconds)
        for batch in (100, 4000):
            report_costs(cluster, f"a fix in batches of {batch}", feed_workload(port, trips, batch, args.seconds, rng))


if __name__ == "__main__":
    main()
