"""What the measuring scripts share: their options, real taxi trips, and servers on loopback."""

import argparse
import csv
import gzip
import http.client
import itertools
import json
import math
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Point = tuple[float, float]
"""Latitude and longitude."""
Fix = dict[str, float]
"""With time, lat and lon."""


def map_options(description: str | None, map_help: str = "any input of `nearway serve`") -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("map", type=Path, help=map_help)
    parser.add_argument("--nearway", type=Path, default=Path("target/dist/nearway"), help="the program")
    return parser


def trip_options(description: str | None) -> argparse.ArgumentParser:
    parser = map_options(description, "an .osm.pbf file")
    parser.add_argument("trips", type=Path, help="CSV of GPS fixes in that city with trip, lat and lon; may be gzipped")
    parser.add_argument("--seed", type=int, default=1)
    return parser


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def running(port: int, *command: object) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a server from when it accepts connections until the block ends. Its log shows only if it fails."""
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL, stderr=log)
        try:
            while child.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.01)
            else:
                log.seek(0)
                raise SystemExit(f"{command[0]} ended with status {child.returncode}:\n{log.read().decode()}")
            yield child
        finally:
            child.terminate()
            child.wait()


@dataclass
class Nearway:
    port: int
    pid: int
    connection: http.client.HTTPConnection

    def call(self, verb: str, path: str, body: object = None) -> Any:
        self.connection.request(verb, path, body if body is None or isinstance(body, bytes) else json.dumps(body))
        reply = self.connection.getresponse()
        text = reply.read()
        if reply.status >= 300:
            raise RuntimeError(f"{verb} {path} gave {reply.status}: {text.decode()}")
        return json.loads(text) if text else None

    def resident_bytes(self) -> int:
        time.sleep(3)  # The allocator hands freed pages back after a moment.
        return 1024 * int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())[0])

    def put_cars(self, collection: str, cars: list[Point]) -> None:
        rows = [{"id": str(number), "lat": lat, "lon": lon} for number, (lat, lon) in enumerate(cars)]
        if (reply := self.call("POST", f"/v1/collections/{collection}/objects", rows))["accepted"] != len(rows):
            raise RuntimeError(f"not every car was accepted: {reply}")

    def nearest(self, collection: str, pickups: list[Point], k: int) -> list[Any]:
        """The answers to any number of queries."""
        queries = [{"lat": lat, "lon": lon, "k": k} for lat, lon in pickups]
        batches = ({"queries": queries[start : start + 1000]} for start in range(0, len(queries), 1000))
        path = f"/v1/collections/{collection}/nearest"
        return [answer for batch in batches for answer in self.call("POST", path, batch)["answers"]]

    def trips_on_map(self, path: Path) -> list[list[Point]]:
        """Each trip's fixes in order, without those that lie off this map."""
        with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as lines:
            fixes = [(row["trip"], (float(row["lat"]), float(row["lon"]))) for row in csv.DictReader(lines)]
        self.call("PUT", "/v1/collections/probe")
        answers = self.nearest("probe", [point for _, point in fixes], 1)
        self.call("DELETE", "/v1/collections/probe")
        trips: dict[str, list[Point]] = {}
        for (trip, point), answer in zip(fixes, answers, strict=True):
            if "error" not in answer:
                trips.setdefault(trip, []).append(point)
        return list(trips.values())


@contextmanager
def serve(program: Path, city: Path, data_dir: Path | None = None) -> Iterator[Nearway]:
    """Runs `nearway serve` with its store on, from when it is ready."""
    port = free_port()
    with tempfile.TemporaryDirectory() as scratch:
        store = data_dir or Path(scratch, "data")
        with running(port, program, "serve", city, "--data-dir", store, "--listen", f"127.0.0.1:{port}") as child:
            server = Nearway(port, child.pid, http.client.HTTPConnection("127.0.0.1", port))
            server.call("GET", "/readyz")
            yield server
            server.connection.close()


def post(path: str, body: object) -> bytes:
    text = json.dumps(body, separators=(",", ":"))
    return f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(text)}\r\n\r\n{text}".encode()


def send_on_schedule(port: int, requests: list[bytes], times: list[float]) -> list[float]:
    """Returns how long after its time each request was answered."""
    waits = []
    with socket.create_connection(("127.0.0.1", port)) as link:
        for request, due in zip(itertools.cycle(requests), times):
            time.sleep(max(0, due - time.monotonic()))
            link.sendall(request)
            reply = http.client.HTTPResponse(link)
            reply.begin()
            text = reply.read()
            if reply.status != 200:
                raise SystemExit(f"a request got {reply.status}: {text.decode()}")
            waits.append(time.monotonic() - due)
    return waits


def read_traces(path: Path) -> list[list[Fix]]:
    """The fixes of each id, from a table with id, time, lat and lon that is sorted by time."""
    traces: dict[str, list[Fix]] = {}
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as lines:
        for row in csv.DictReader(lines):
            traces.setdefault(row["id"], []).append({name: float(row[name]) for name in ("time", "lat", "lon")})
    return list(traces.values())


def metres(one: Point, other: Point) -> float:
    return 111_195 * math.hypot(other[0] - one[0], (other[1] - one[1]) * math.cos(math.radians(one[0])))


def requests_per_second(port: int, paths: list[str], seconds: int, scratch: Path) -> float:
    script = scratch / "requests.lua"
    script.write_text(
        f"local paths = {{{','.join(map(json.dumps, paths))}}}\n"
        "local n = 0\n"
        "function init() for i, path in ipairs(paths) do paths[i] = wrk.format('GET', path) end end\n"
        "function request() n = n % #paths + 1; return paths[n] end\n"
    )
    command = ["wrk", "-t1", "-c16", f"-d{seconds}s", "-s", str(script), f"http://127.0.0.1:{port}"]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rate = re.search(r"Requests/sec:\s*([\d.]+)", output)
    if not rate or "Non-2xx" in output:
        raise SystemExit(f"not every request succeeded:\n{output}")
    return float(rate[1])
