"""Provokes faults in a cluster on three NATS servers, and checks that a real Prometheus raises one alert for each.

Each fault gets a new cluster. Once its alert has fired, no other may have, and none may be pending. The rules run with
all their times divided by --speed; those of Nearway and NATS stay as they are. Needs prometheus and nats-server on the
PATH. Everything listens on loopback.
"""

import argparse
import json
import random
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from check_dashboard import MONITORING, Child, Prometheus, call, start_prometheus, started, wait_for_log
from harness import free_port

FLEET = "/v1/collections/cabs"
HEALTHY_SECONDS = 150
"""As all times here, before they are divided by the speed."""
TTL = 240


@dataclass
class Cluster:
    programs: Path
    city: Path
    scratch: Path
    stack: ExitStack
    speed: int
    nats: list[Child] = field(default_factory=list)
    addresses: list[str] = field(default_factory=list)
    """The coordinator's, and then those of the nodes."""
    places: list[dict[str, float]] = field(default_factory=list)
    feed_delay: float | None = 0
    """`None` stops the feed."""

    def run(self, name: str, *command: object) -> Child:
        (self.scratch / name).mkdir()
        return self.stack.enter_context(started(self.scratch / name, *command))

    def start(self) -> None:
        ports, routes = ([free_port() for _ in range(3)] for _ in range(2))
        peers = ",".join(f"nats://127.0.0.1:{port}" for port in routes)
        for port, route in zip(ports, routes, strict=True):
            own = f"-js -a 127.0.0.1 -p {port} -n n{port} --cluster nats://127.0.0.1:{route} --cluster_name test"
            store = self.scratch / f"store-{port}"
            self.nats.append(self.run(f"nats-{port}", "nats-server", *own.split(), "--routes", peers, "-sd", store))
        urls = ",".join(f"nats://127.0.0.1:{port}" for port in ports)
        shared = [self.city, "--nats", urls, "--replicas", 3, "--max-store-mb", 1000, "--listen", "127.0.0.1:0"]
        children = [self.run("coordinator", self.programs / "nearway", "serve", *shared)]
        children += [self.run(name, self.programs / "nearway-shard-node", *shared, "--name", name) for name in "ab"]
        logs = [wait_for_log(child, 60, "listening on") for child in children]
        self.addresses = [re.findall(r"listening on http://(\S+)", log)[0] for log in logs]
        deadline = time.monotonic() + 120
        while call(self.addresses[0], "GET", "/readyz")[0] != 200 and time.monotonic() < deadline:
            time.sleep(0.5)
        roads = call(self.addresses[0], "GET", "/v1/roads")[1]["roads"]
        self.places = [{"lon": road["line"][0], "lat": road["line"][1]} for road in roads]
        call(self.addresses[0], "PUT", FLEET, {"ttl": TTL / self.speed})
        self.repeat(0.5, self.send_fixes)
        self.repeat(0.05, lambda: self.ask(random.choice(self.places), "k=3"))
        self.repeat(0.5, self.claim)

    def repeat(self, pause: float, action: Callable[[], object]) -> None:
        stop = threading.Event()

        def loop() -> None:
            while not stop.wait(pause):
                with suppress(OSError):
                    action()

        thread = threading.Thread(target=loop)
        thread.start()
        self.stack.callback(thread.join)
        self.stack.callback(stop.set)

    def send_fixes(self) -> None:
        if self.feed_delay is not None:
            rows = [{"id": n, "time": time.time() - self.feed_delay, **random.choice(self.places)} for n in range(200)]
            call(self.addresses[0], "POST", f"{FLEET}/objects", rows)

    def ask(self, place: dict[str, float], options: str) -> None:
        call(self.addresses[0], "GET", f"{FLEET}/nearest?lat={place['lat']}&lon={place['lon']}&{options}")

    def claim(self) -> None:
        call(self.addresses[0], "PUT", f"{FLEET}/claims/{time.time_ns()}", {"lease": 5, **random.choice(self.places)})

    def delay_feed(self, seconds: float | None) -> None:
        self.feed_delay = seconds

    def overload(self) -> None:
        load = f"drive --url http://{self.addresses[0]} --until-stopped --queries 200000 --in-flight 4000"
        self.run("load", self.programs / "nearway-loadgen", *load.split(), self.city)

    def heat_one_shard(self) -> None:
        """Ever new filters on the many objects at one junction."""
        place = self.places[len(self.places) // 2]
        rows = [{"id": n, "props": {"n": n % 10_000}, **place} for n in range(100_000)]
        call(self.addresses[0], "POST", "/v1/collections/dense/objects", rows)
        query = f"/v1/collections/dense/nearest?lat={place['lat']}&lon={place['lon']}&k=1&where=n.eq."
        for _ in range(4):
            self.repeat(0, lambda: call(self.addresses[0], "GET", f"{query}{random.randrange(10_000)}"))

    def lose_nats(self, servers: int) -> None:
        for child in self.nats[:servers]:
            child.process.kill()

    def watch(self) -> Prometheus:
        def shorten(time: re.Match[str]) -> str:
            return f"{time[1]}{int(time[2]) * {'s': 1000, 'm': 60_000, 'h': 3_600_000}[time[3]] // self.speed}ms"

        rules = re.sub(r"(\[|for: )(\d+)([smh])\b", shorten, (MONITORING / "alerts.yaml").read_text())
        (self.scratch / "alerts.yaml").write_text(rules)
        interval = f"{max(15_000 // self.speed, 2500)}ms"
        settings = {
            "global": {"scrape_interval": interval, "evaluation_interval": interval},
            "rule_files": ["alerts.yaml"],
            "scrape_configs": [{"job_name": "nearway", "static_configs": [{"targets": self.addresses}]}],
        }
        (self.scratch / "prometheus.yaml").write_text(json.dumps(settings))
        return start_prometheus(self.scratch / "prometheus.yaml", 60, self.stack)[1]


FAULTS: dict[str, tuple[Callable[[Cluster], None], set[str]]] = {
    "none": (lambda _: None, set()),
    "dead-feed": (lambda it: it.delay_feed(None), {"NearwayFeedStopped"}),
    "late-feed": (lambda it: it.delay_feed(25), {"NearwayFeedLate"}),
    "expired-feed": (lambda it: it.delay_feed(2 * TTL), {"NearwayFeedLate"}),
    "overload": (Cluster.overload, {"NearwayOverloaded"}),
    "hot-shard": (Cluster.heat_one_shard, {"NearwayShardHot"}),
    "one-nats": (lambda it: it.lose_nats(1), {"NearwayNatsRedundancyLost"}),
    "two-nats": (lambda it: it.lose_nats(2), {"NearwayNatsDown"}),
    "all-nats": (lambda it: it.lose_nats(3), {"NearwayNatsDown"}),
}


def holds(cluster: Cluster, fault: str) -> bool:
    cluster.start()
    prometheus, (provoke, expected) = cluster.watch(), FAULTS[fault]

    def alerts(query: str) -> set[str]:
        return {labels["alertname"] for labels, _ in prometheus.query(query)}

    time.sleep(HEALTHY_SECONDS / cluster.speed)
    provoke(cluster)
    began = time.monotonic()
    while not alerts('ALERTS{alertstate="firing"}') and time.monotonic() < began + 360 / cluster.speed:
        time.sleep(1)
    took = (time.monotonic() - began) * cluster.speed
    time.sleep(TTL / cluster.speed)
    fired, active = alerts('last_over_time(ALERTS{alertstate="firing"}[1h])'), alerts("ALERTS")
    outcome = f"{', '.join(sorted(fired))} after {took:.0f} s" if fired else "no alert"
    print(f"{fault}: {outcome}" + "".join(f"; {name} is pending" for name in active - fired), flush=True)
    return fired == active == expected


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("programs", type=Path, help="the folder with nearway, nearway-shard-node and nearway-loadgen")
    parser.add_argument("map", type=Path, help="any input of `nearway import` that has coordinates")
    parser.add_argument("--speed", type=int, choices=range(1, 7), default=6)
    parser.add_argument("--fault", action="append", choices=FAULTS, help="by default all")
    arguments, failed = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        city = Path(scratch, "city.nearway")
        subprocess.run([arguments.programs / "nearway", "import", arguments.map, "--shards=8", "-o", city], check=True)
        for fault in arguments.fault or FAULTS:
            with tempfile.TemporaryDirectory() as own, ExitStack() as stack:
                if not holds(Cluster(arguments.programs, city, Path(own), stack, arguments.speed), fault):
                    failed.append(fault)
    if failed:
        raise SystemExit(f"not the one expected alert for: {', '.join(failed)}")


if __name__ == "__main__":
    main()
