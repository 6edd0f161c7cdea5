"""Nearway's /v1/match beside OSRM's match, on its contraction hierarchy and with radiuses of 15 m.

Each server gets the trips that both can match, one after another on one connection, in turns. Both reply with the whole
geometry. Needs OSRM as for compare_osrm.py.
"""

import http.client
import statistics
import tempfile
import time
from pathlib import Path

from compare_osrm import prepare_osrm
from harness import Fix, free_port, map_options, post, read_traces, running, send_on_schedule, serve

ROUNDS = 3


def osrm_path(trace: list[Fix]) -> str:
    points, times = ";".join(f"{it['lon']},{it['lat']}" for it in trace), ";".join(f"{it['time']:.0f}" for it in trace)
    return f"/match/v1/driving/{points}?timestamps={times}&radiuses={';'.join(['15'] * len(trace))}&overview=full"


def is_matched(osrm: http.client.HTTPConnection, trace: list[Fix]) -> bool:
    osrm.request("GET", osrm_path(trace))
    reply = osrm.getresponse()
    reply.read()
    return reply.status == 200


def seconds_for(port: int, requests: list[bytes]) -> float:
    began = time.monotonic()
    # OSRM closes a connection after 512 requests.
    for start in range(0, len(requests), 500):
        part = requests[start : start + 500]
        send_on_schedule(port, part, [0] * len(part))
    return time.monotonic() - began


def main() -> None:
    parser = map_options(__doc__, "an .osm.pbf file")
    parser.add_argument("traces", type=Path, help="CSV of GPS fixes in that city with id, time, lat and lon")
    parser.add_argument("--osrm", type=Path, required=True, help="OSRM's folder")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, port, every = Path(folder), free_port(), read_traces(args.traces)
        prepare_osrm(args.osrm, args.map, scratch, ("contract",))
        options = ("-a", "ch", "-l", "ERROR", "-i", "127.0.0.1", "-p", port, "--max-matching-size", 10_000)
        with (
            running(port, args.osrm / "bin/osrm-routed", *options, scratch / "city.osrm"),
            serve(args.nearway, args.map) as nearway,
        ):
            traces = [it for it in every if is_matched(http.client.HTTPConnection("127.0.0.1", port), it)]
            head = "HTTP/1.1\r\nHost: localhost\r\nConnection: keep-alive\r\n\r\n"
            loads = (
                (port, [f"GET {osrm_path(trace)} {head}".encode() for trace in traces]),
                (nearway.port, [post("/v1/match", {"fixes": trace}) for trace in traces]),
            )
            rounds = [[seconds_for(*load) for load in loads] for _ in range(ROUNDS)]
    theirs, ours = (1e3 * statistics.median(times) / len(traces) for times in zip(*rounds, strict=True))
    print(f"{len(traces):,} of {len(every):,} trips, with {sum(map(len, traces)):,} fixes")
    print(f"ms a trip: OSRM {theirs:.2f}, Nearway {ours:.3f}; {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
