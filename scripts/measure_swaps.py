"""Ten swaps of a map under `nearway-loadgen drive`, between two imports with different numbers of shards.

A probe asks for the nearest cars and writes a fix, each 200 times a second on a fixed schedule. Their latencies during
the swaps are compared with those between them. Memory grows under the load itself, so run it with --same-map too.
"""

import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import map_options, post, send_on_schedule, serve

SWAPS = 10
PAUSE = 4
"""Seconds from the start of one swap to that of the next."""
WARM_UP = 8
RATE = 200


def p99(waits: list[float]) -> str:
    return f"p99 {1000 * sorted(waits)[len(waits) * 99 // 100]:.0f} ms and at most {1000 * max(waits):.0f} ms"


def main() -> None:
    options = map_options(__doc__)
    options.add_argument("--same-map", action="store_true", help="reload the same file, which swaps nothing")
    args, duration = options.parse_args(), 2 * WARM_UP + SWAPS * PAUSE
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as threads:
        served, maps = Path(scratch, "city.nearway"), [Path(scratch, f"{shards}.nearway") for shards in (4, 7)]
        for path in maps:
            subprocess.run(
                [args.nearway, "import", args.map, "--shards", path.stem, "-o", path], check=True, capture_output=True
            )
        shutil.copy(maps[0], served)
        with serve(args.nearway, served) as nearway:
            lon, lat = nearway.call("GET", "/v1/roads?limit=1")["roads"][0]["line"][:2]
            nearway.put_cars("probe", [(lat, lon)])
            probes = {
                "queries": post("/v1/collections/probe/nearest", {"queries": [{"lat": lat, "lon": lon}]}),
                "writes": post("/v1/collections/probe/objects", [{"id": "0", "lat": lat, "lon": lon}]),
            }
            load = [
                "--vehicles",
                "10000",
                "--queries",
                "1000",
                "--monitors",
                "100",
                "--keep",
                "0.05",
                "--max-failed",
                "0",
            ]
            where = [
                str(maps[0]),
                "--url",
                f"http://127.0.0.1:{nearway.port}",
                "--duration",
                str(duration),
                "--in-flight",
                "4096",
            ]
            drive = subprocess.Popen([args.nearway.with_name("nearway-loadgen"), "drive", *where, *load])
            time.sleep(WARM_UP - 3)
            before, began, spans = nearway.resident_bytes(), time.monotonic(), []
            times = [began + number / RATE for number in range(RATE * SWAPS * PAUSE)]
            waits = {name: threads.submit(send_on_schedule, nearway.port, [it], times) for name, it in probes.items()}
            for swap in range(SWAPS):
                shutil.copy(maps[0 if args.same_map else 1 - swap % 2], served)
                time.sleep(max(0, began + swap * PAUSE - time.monotonic()))
                start = time.monotonic()
                nearway.call("POST", "/v1/reload")
                spans.append((start, time.monotonic()))
            during = [any(start <= due <= end for start, end in spans) for due in times]
            for name, future in waits.items():
                inside, outside = (
                    [it for it, flag in zip(future.result(), during, strict=True) if flag == side]
                    for side in (True, False)
                )
                print(f"{name}: {p99(inside)} during swaps, {p99(outside)} between them")
            print(f"memory: {before / 1e6:.0f} MB before, {nearway.resident_bytes() / 1e6:.0f} MB after")
            print(f"a swap takes {sum(end - start for start, end in spans) / SWAPS:.2f} s")
            if drive.wait():
                raise SystemExit("a request of the load has failed")


if __name__ == "__main__":
    main()
