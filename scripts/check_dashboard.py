"""Checks the dashboard, the alerts and their manual against a real Prometheus that scrapes a loaded cluster.

Every query of a panel must give data, every series that a panel or an alert selects must exist, and the manual
must list exactly the metrics and alerts that there are. Needs prometheus, nats-server and curl on the PATH. Everything
listens on loopback, on free ports.
"""

import argparse
import http.client
import json
import math
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

ROOT = Path(__file__).resolve().parent.parent
MONITORING = ROOT / "deploy/monitoring"
METRICS_PAGE = ROOT / "docs/reference/metrics.md"
ALERTS_PAGE = "docs/reference/alerts.md"

CLUSTER = "--nodes 3 --shards 4 --vehicle car --vehicle van --port 0 --node-port 0 --nats-port 0"
LOAD = "--until-stopped --vehicles 100 --queries 20 --rides 5 --ride-time 0.3 --monitors 10 --traffic 10"
MAY_BE_ZERO = re.compile(
    r"ALERTS|resets|\(1 - |mailbox_depth|swapping|lost_rows|off_road"
    r"|(failures|restarts|panics|repeated|dropped|lost|slow_requests)_total"
)
"""Queries that count faults or queues. Any other must show the load."""
SELECTOR = re.compile(r'(?<![\w"])(?:(?:nearway|process)_\w+|up)\b(?:\{[^}]*\})?')

Check = Callable[[], Iterator[str]]
"""Yields what is wrong."""


@dataclass
class Child:
    name: str
    process: subprocess.Popen[bytes]
    log: Path


@contextmanager
def started(scratch: Path, *command: object, **variables: str) -> Iterator[Child]:
    name = Path(str(command[0])).name
    log = scratch / f"{name}.log"
    # The caller's options may be meant for another server.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NEARWAY_")} | variables
    with log.open("wb") as sink:
        process = subprocess.Popen(
            [str(part) for part in command], stdin=subprocess.DEVNULL, stdout=sink, stderr=sink, env=environment
        )
    try:
        yield Child(name, process, log)
    finally:
        process.terminate()
        process.wait()


def retry_checks(
    children: list[Child], seconds: float, checks: list[Check], before_try: Callable[[], None] | None = None
) -> None:
    """Repeats each check until it has passed once, so that a scrape that a busy machine misses undoes nothing.

    Fails with the remaining faults when the time is up, or at once if a child ends.
    """
    deadline = time.monotonic() + seconds
    while True:
        for child in children:
            if child.process.poll() is not None:
                raise SystemExit(f"{child.name} ended with status {child.process.returncode}:\n{child.log.read_text()}")
        try:
            if before_try:
                before_try()
            failed = {check: found for check in checks if (found := list(check()))}
            checks, faults = list(failed), [fault for found in failed.values() for fault in found]
        except (ConnectionError, TimeoutError) as fault:
            faults = [f"no answer: {fault}"]
        if not faults:
            return
        if time.monotonic() > deadline:
            raise SystemExit("\n".join([f"after {seconds:g} s:", *faults]))
        time.sleep(0.25)


def wait_for_log(child: Child, seconds: float, text: str) -> str:
    """Returns the child's log once it contains the text."""

    def faults() -> Iterator[str]:
        if text not in (log := child.log.read_text()):
            yield f"{child.name} has not logged '{text}':\n{log}"

    retry_checks([child], seconds, [faults])
    return child.log.read_text()


def call(address: str, verb: str, path: str, body: object = None, key: str | None = None) -> tuple[int, Any]:
    with closing(http.client.HTTPConnection(address, timeout=30)) as link:
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        link.request(verb, path, None if body is None else json.dumps(body), headers)
        reply = link.getresponse()
        return reply.status, json.loads(reply.read())


@dataclass
class Prometheus:
    address: str

    def get(self, path: str, **parameters: str) -> Any:
        status, reply = call(self.address, "GET", f"/api/v1/{path}?{urlencode(parameters)}")
        if status != 200:
            raise SystemExit(f"Prometheus refuses {path} {parameters}: {reply['error']}")
        return reply["data"]

    def query(self, expression: str) -> list[tuple[dict[str, str], float]]:
        """The labels and the value of each series that Grafana could draw."""
        series = self.get("query", query=expression.replace("$__rate_interval", "1m"))["result"]
        return [(one["metric"], value) for one in series if math.isfinite(value := float(one["value"][1]))]

    def rules(self) -> list[Any]:
        return [rule for group in self.get("rules")["groups"] for rule in group["rules"]]

    def alerts(self) -> dict[str, str]:
        return {rule["name"]: rule["query"] for rule in self.rules() if rule["type"] == "alerting"}


def start_prometheus(settings: Path, seconds: float, stack: ExitStack) -> tuple[Child, Prometheus]:
    flags = [f"--config.file={settings}", f"--storage.tsdb.path={settings.parent / 'series'}"]
    scraper = stack.enter_context(started(settings.parent, "prometheus", *flags, "--web.listen-address=127.0.0.1:0"))
    wait_for_log(scraper, seconds, "Server is ready")
    log = wait_for_log(scraper, seconds, '"Listening on"')
    return scraper, Prometheus(re.findall(r'"Listening on".* address=(\S+)', log)[0])


def configure(scratch: Path, addresses: dict[str, str], read_key: str) -> Path:
    """Writes the settings that compose.yaml uses, with this cluster's addresses and key, and faster scrapes."""
    (scratch / "metrics-key").write_text(f"{read_key}\n")
    shutil.copy(MONITORING / "alerts.yaml", scratch)
    changes = {
        "scrape_interval: 5s": "scrape_interval: 1s",
        "/run/secrets/": "",
        "coordinator:7700": addresses["coordinator-1"],
        **{f"{name}:7700": address for name, address in addresses.items() if name.startswith("node")},
    }
    text = (MONITORING / "prometheus.yaml").read_text()
    for old, new in changes.items():
        if old not in text:
            raise SystemExit(f"prometheus.yaml no longer has '{old}', which this script replaces")
        text = text.replace(old, new)
    path = scratch / "prometheus.yaml"
    path.write_text(text)
    return path


def provoke_errors(coordinator: str, key: str) -> None:
    """Makes the errors that the load generator does not. They must then show in the panels."""
    call(coordinator, "GET", "/v1/status")
    call(coordinator, "GET", "/v1/collections/absent/nearest?lat=0&lon=0", key=key)
    call(coordinator, "POST", "/v1/collections/rejects/objects", [{"id": "nowhere", "lat": 91, "lon": 0}], key)
    lon, lat, *_ = call(coordinator, "GET", "/v1/roads?limit=1", key=key)[1]["roads"][0]["line"]
    call(coordinator, "PUT", "/v1/collections/empty", {}, key)
    call(coordinator, "GET", f"/v1/collections/empty/nearest?lat={lat}&lon={lon}", key=key)
    call(coordinator, "PUT", "/v1/collections/empty/claims/ride", {"lat": lat, "lon": lon}, key)
    call(coordinator, "POST", "/v1/traffic", {"updates": [{"from_node": 0, "to_node": 0, "kmh": 10}]}, key)


def cross_zone(coordinator: str, key: str) -> None:
    """Lets a car enter a zone while a stream is open, since only events that are sent count."""
    lon, lat, *_ = call(coordinator, "GET", "/v1/roads?limit=1", key=key)[1]["roads"][0]["line"]
    ring = [[lon + east, lat + north] for east, north in [(-0.01, -0.01), (0.01, -0.01), (0, 0.01), (-0.01, -0.01)]]
    cars = "/v1/collections/zoned"
    call(coordinator, "PUT", f"{cars}/zones/rank", {"geometry": {"type": "Polygon", "coordinates": [ring]}}, key)
    with closing(http.client.HTTPConnection(coordinator, timeout=30)) as link:
        link.request("GET", f"{cars}/zone-events", headers={"Authorization": f"Bearer {key}"})
        stream = link.getresponse()
        call(coordinator, "PUT", f"{cars}/objects/{secrets.token_hex(8)}", {"lat": lat, "lon": lon}, key)
        any(line.startswith(b"event:") for line in stream)


def teach(coordinator: str, key: str) -> None:
    """Uploads one slow drive along the first route of some length, so that the server has an error to show."""
    roads = call(coordinator, "GET", "/v1/roads", key=key)[1]["roads"]
    ends = [{"lon": road["line"][0], "lat": road["line"][1]} for road in roads]
    for origin, destination in zip(ends, reversed(ends), strict=True):
        route = call(coordinator, "POST", "/v1/route", {"origin": origin, "destination": destination}, key)[1]
        if route.get("eta", 0) > 240:
            line = enumerate(route["geometry"]["coordinates"])
            fixes = [{"id": "van", "time": 1_700_000_000 + 5 * n, "lat": lat, "lon": lon} for n, (lon, lat) in line]
            call(coordinator, "POST", "/v1/traces", fixes, key)
            return


def reload_and_back_up(coordinator: str, key: str) -> None:
    for verb, path in (("POST", "/v1/reload"), ("GET", "/v1/backup")):
        with closing(http.client.HTTPConnection(coordinator, timeout=60)) as link:
            link.request(verb, path, headers={"Authorization": f"Bearer {key}"})
            reply = link.getresponse()
            body = reply.read()
            if reply.status != 200:
                raise SystemExit(f"{verb} {path} answers {reply.status}: {body!r}")


def target_faults(prometheus: Prometheus) -> Iterator[str]:
    targets = prometheus.get("targets")["activeTargets"]
    if not targets:
        yield "Prometheus has no targets"
    yield from (f"{it['scrapeUrl']} is {it['health']}: {it['lastError']}" for it in targets if it["health"] != "up")


def selector_faults(prometheus: Prometheus, where: str, expression: str) -> Iterator[str]:
    """Finds a wrong name where the whole query would hide it: beside an `or`, or in an alert that is silent anyway."""
    if re.search(r"by \((shard|id|times)\)", expression):
        yield f"{where}: {expression} mixes up the networks"
    for selector in SELECTOR.findall(expression):
        if not prometheus.query(selector):
            yield f"{where}: there is no series {selector}"


def panel_faults(prometheus: Prometheus, title: str, target: dict[str, str]) -> Iterator[str]:
    expression, where = target["expr"], f"panel '{title}'"
    series = prometheus.query(expression)
    if not series:
        yield f"{where}: {expression} gives no data"
    elif not MAY_BE_ZERO.search(expression) and not any(value != 0 for _, value in series):
        yield f"{where}: {expression} is 0 under load"
    for label in re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", "")):
        # The first network's series have no such label.
        if label != "network" and any(label not in labels for labels, _ in series):
            yield f"{where}: {expression} lacks the label '{label}' of its legend"
    yield from selector_faults(prometheus, where, expression)


def listing_faults(prometheus: Prometheus) -> Iterator[str]:
    """Compares metrics and alerts with the manual, and alerts with their tests."""
    cells = "".join(re.findall(r"^\|[^|]*", METRICS_PAGE.read_text(), re.MULTILINE))
    listed = {name if name.startswith("process_") else f"nearway_{name}" for name in re.findall(r"`(\w+)[`{]", cells)}
    listed |= set(re.findall(r"^### (\w+)$", (ROOT / ALERTS_PAGE).read_text(), re.MULTILINE))
    for rule in prometheus.rules():
        if rule["type"] == "alerting" and rule["annotations"]["runbook_url"] != f"{ALERTS_PAGE}#{rule['name'].lower()}":
            yield f"{rule['name']} does not link to its steps"
    alerts = set(prometheus.alerts())
    real = alerts | set(prometheus.get("metadata"))
    yield from (f"the manual does not list {name}" for name in sorted(real - listed))
    yield from (f"the manual lists {name}, which does not exist" for name in sorted(listed - real))
    tests = (MONITORING / "alerts-test.yaml").read_text()
    for name in sorted(alerts):
        if f"- alertname: {name}\n" not in tests or f"{{alertname: {name}," not in tests:
            yield f"alerts-test.yaml must show {name} both firing and silent"


def check(programs: Path, city: Path, seconds: float, scratch: Path, stack: ExitStack) -> str:
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    panels = [panel for top in dashboard["panels"] for panel in top.get("panels", [top]) if panel["type"] != "row"]
    read_key, write_key = secrets.token_hex(32), secrets.token_hex(32)
    keys = scratch / "api-keys"
    keys.write_text(f"read {read_key}\nwrite {write_key}\n")

    options = [*CLUSTER.split(), "--bin-dir", programs, "--api-keys", keys, city]
    load = ["nearway-loadgen", "drive", *LOAD.split()]
    cluster = stack.enter_context(
        started(scratch, ROOT / "deploy/local-cluster", *options, "--", *load, NEARWAY_MAX_STORE_MB="1000")
    )
    log = wait_for_log(cluster, seconds, "The cluster is ready")
    addresses = dict(re.findall(r"^(\S+) +http://(\S+) +process", log, re.MULTILINE))

    scraper, prometheus = start_prometheus(configure(scratch, addresses, read_key), seconds, stack)
    retry_checks([cluster, scraper], seconds, [partial(target_faults, prometheus)])

    teach(addresses["coordinator-1"], write_key)
    reload_and_back_up(addresses["coordinator-1"], write_key)
    queries, alerts = [(panel["title"], target) for panel in panels for target in panel["targets"]], prometheus.alerts()
    checks: list[Check] = [
        *(partial(panel_faults, prometheus, title, target) for title, target in queries),
        *(partial(selector_faults, prometheus, f"rule {it['name']}", it["query"]) for it in prometheus.rules()),
        partial(listing_faults, prometheus),
    ]

    def provoke() -> None:
        """In every round, since a rate shows only what happens between two scrapes."""
        provoke_errors(addresses["coordinator-1"], write_key)
        cross_zone(addresses["coordinator-1"], write_key)

    retry_checks([cluster, scraper], seconds, checks, provoke)
    return f"The {len(queries)} queries of {len(panels)} panels have data, and {len(alerts)} alerts have their metrics."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("programs", type=Path, help="the folder with nearway, nearway-shard-node and nearway-loadgen")
    parser.add_argument("map", type=Path, help="a small map, as any input of `nearway import`")
    parser.add_argument("--patience", type=float, default=60, metavar="S", help="the longest wait for each step [60]")
    arguments = parser.parse_args()
    if not shutil.which("prometheus"):
        raise SystemExit("prometheus is not found; on Debian, run 'apt-get install prometheus'")
    # So that the children are stopped then too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        print(check(arguments.programs, arguments.map, arguments.patience, Path(scratch), stack))


if __name__ == "__main__":
    main()
