#!/usr/bin/env python3
"""Runs the curl lines of the README and of two guides on the Porto map, and the example dispatcher against the demo.

In the README, an `sh` block with curl lines must be followed by a block that shows their replies, each from the start
of a line. In a reply, … stands for further fields or elements, and "…" for any text. Of a stream, the first event is
shown. In a guide every request must succeed, and a `json` block shows the last reply of the block before it.
"""

import argparse
import http.client
import json
import os
import re
import secrets
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

from harness import free_port, running, serve

ROOT = Path(__file__).resolve().parent.parent
ADDRESS = "localhost:7700"
ANY = "…"
TIMEOUT_SECONDS = 120
GUIDES = ("docs/guide/dispatch.md", "docs/guide/recipes.md")
GUIDE_CURL = 'curl() { command curl --disable --silent --show-error --fail-with-body "$@" || [ $? = 28 ] && echo; }'
"""Status 28 is a stream that `--max-time` has ended."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise SystemExit(fault)


def examples(page: str) -> Iterator[tuple[str, str]]:
    """Each curl command, with the reply that is shown for it."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page, re.M | re.S)
    for (language, text), (next_language, shown) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        if language == "sh" and re.search(r"\bcurl ", re.sub("#.*", "", text)):
            commands = re.findall(r"^\S.*(?:\n .*)*", text, re.M)
            replies = re.findall(r"^(?:event: .*\n)?\S.*(?:\n .*)*", shown, re.M)
            is_local = all(command.startswith("curl ") and ADDRESS in command for command in commands)
            require(is_local, f"only curl lines for {ADDRESS} can share this block:\n{text}")
            require(next_language != "sh" and len(commands) == len(replies), f"not one reply for each of:\n{text}")
            yield from zip(commands, replies, strict=True)


def parse(reply: str) -> Any:
    if event := re.fullmatch(r"event: (.*)\ndata: (.*)", reply.strip(), re.S):
        return {"event": event[1], "data": parse(event[2])}
    return json.loads(reply.replace(ANY + "}", f'"{ANY}":null}}').replace(ANY + "]", f'"{ANY}"]'))


def fits(shown: Any, actual: Any) -> bool:
    if isinstance(shown, dict) and isinstance(actual, dict):
        names = shown.keys() - {ANY}
        has_names = names <= actual.keys() if ANY in shown else names == actual.keys()
        return has_names and all(fits(shown[name], actual[name]) for name in names)
    if isinstance(shown, list) and isinstance(actual, list):
        if shown[-1:] == [ANY]:
            shown, actual = shown[:-1], actual[: len(shown) - 1]
        return len(shown) == len(actual) and all(map(fits, shown, actual))
    return isinstance(actual, str) if shown == ANY else bool(shown == actual)


def curl(command: str, port: int) -> str:
    """The reply, or a stream's first event. A shell reads the line, so that its quoting is tested too."""
    arguments = command.removeprefix("curl ").replace(ADDRESS, f"127.0.0.1:{port}")
    line = f"exec curl --disable --silent --show-error --max-time {TIMEOUT_SECONDS} {arguments}"
    with subprocess.Popen(["sh", "-c", line], stdout=subprocess.PIPE, encoding="utf-8") as child:
        assert child.stdout
        lines = dropwhile(lambda text: text.startswith(":") or text.isspace(), child.stdout)  # A stream's comments.
        reply = "".join(takewhile(str.strip, lines))
        child.terminate()
    return reply


def check_curl_lines(program: Path, city: Path) -> None:
    pairs = list(examples((ROOT / "README.md").read_text(encoding="utf-8")))
    require(pairs, "the README has no curl lines")
    with serve(program, city) as server:
        for command, shown in pairs:
            reply = curl(command, server.port)
            require(reply and fits(parse(shown), parse(reply)), f"{command}\ngave\n{reply}\nand not\n{shown}")
    print(f"{len(pairs)} curl lines give what the README shows")


def check_guides(program: Path, city: Path) -> None:
    """Runs each block of requests by itself, after the page's assignments, unless it starts a server of its own."""
    with serve(program, city) as server:
        for name in GUIDES:
            page = (ROOT / name).read_text(encoding="utf-8").replace(ADDRESS, f"127.0.0.1:{server.port}")
            prelude = [GUIDE_CURL, *re.findall(r"^\w+=.*", page, re.M)]
            for block, shown in re.findall(r"^```sh\n([^`]*curl [^`]*)```\n(?:\n```json\n([^`]*)```)?", page, re.M):
                if "nearway serve" in block:
                    continue
                command = ["sh", "-ec", "\n".join([*prelude, block])]
                run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=TIMEOUT_SECONDS)
                require(run.returncode == 0, f"{name}:\n{block}failed with\n{run.stdout}{run.stderr}")
                reply = run.stdout.strip().rpartition("\n")[2]
                require(not shown or fits(parse(shown), parse(reply)), f"{name}:\n{block}gave\n{reply}\nnot\n{shown}")
    print(f"the requests of {len(GUIDES)} guides succeed")


@contextmanager
def unreliable_proxy(port: int) -> Iterator[int]:
    """Refuses the first try of each request with 429. It carries out the second, but answers that with 503."""
    tries: Counter[tuple[str, str, bytes]] = Counter()

    class Handler(BaseHTTPRequestHandler):
        def relay(self) -> None:
            request = (self.command, self.path, self.rfile.read(int(self.headers.get("Content-Length", 0))))
            tries[request] += 1
            status, kind, body = 429, "application/problem+json", b'{"code":"overloaded"}'
            if tries[request] > 1:
                with closing(http.client.HTTPConnection("127.0.0.1", port)) as link:
                    link.request(*request, dict(self.headers))
                    reply = link.getresponse()
                    status, kind, body = reply.status, reply.getheader("Content-Type", ""), reply.read()
            if tries[request] == 2:
                status, kind, body = 503, "text/plain", b"away"
            self.send_response(status)
            for name, value in {"Content-Type": kind, "Content-Length": len(body), "Retry-After": 0}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay

        def log_message(self, format: str, *args: Any) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.05]).start()
        try:
            yield proxy.server_port
        finally:
            proxy.shutdown()


def dispatch(port: int, key: str, *arguments: str, status: int = 0) -> str:
    settings = os.environ | {"NEARWAY_URL": f"http://127.0.0.1:{port}", "NEARWAY_API_KEY": key}
    command = [sys.executable, str(ROOT / "examples/dispatcher.py"), *arguments]
    run = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)
    require(run.returncode == status, f"the dispatcher ended with status {run.returncode}:\n{run.stdout}{run.stderr}")
    return run.stdout + run.stderr


def check_dispatcher(program: Path) -> None:
    port, key = free_port(), secrets.token_hex(24)
    with tempfile.TemporaryDirectory() as scratch:
        keys = Path(scratch, "keys")
        keys.write_text(f"write {key}\n")
        with running(port, program, "demo", "--jams", 0, "--api-keys", keys, "--listen", f"127.0.0.1:{port}"):
            collections = f"curl -H 'Authorization: Bearer {key}' {ADDRESS}/v1/collections"
            require(parse(curl(f"{collections}/cabs/objects", port))["objects"], "the demo has no cabs")
            require("401" in dispatch(port, "", status=1), "the dispatcher does not report a missing key")
            with unreliable_proxy(port) as proxy:
                output = dispatch(proxy, key, "--riders", "8", "--taxis", "6")
            accepted, paid = output.count(" accepts, "), output.count(": fare ")
            require(0 < accepted == paid == 8 - output.count(": no t"), f"the riders were not served:\n{output}")
            require(re.search(r"drop-off in \d+ s, \d+ s", output), f"there was no countdown:\n{output}")
            for kind in ("claims", "monitors", "objects"):
                left = parse(curl(f"{collections}/example-taxis/{kind}", port))[kind]
                left = [item for item in left if kind != "objects" or "next" in item]
                require(not left, f"the dispatcher has left {left}")
            output = dispatch(port, key, "--seats", "99")
            require("no taxi" in output and " s away" not in output, f"no taxi has 99 seats, but:\n{output}")
    print("the dispatcher serves riders through 429 and 503, and gives up on 401 and 409")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nearway", type=Path, help="the program")
    parser.add_argument("map", type=Path, help="porto.osm.pbf")
    options = parser.parse_args()
    # The caller's own settings must not point a program at another server or map.
    for name in [name for name in os.environ if name.startswith("NEARWAY_") or name.lower().endswith("_proxy")]:
        del os.environ[name]
    check_curl_lines(options.nearway, options.map)
    check_guides(options.nearway, options.map)
    check_dispatcher(options.nearway)


if __name__ == "__main__":
    main()
