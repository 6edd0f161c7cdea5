#!/usr/bin/env python3
"""Carries made-up riders from the offer to the fare, on the map of `nearway demo` or of any server.

It replaces the collection `example-taxis`, and also plays the drivers, who cover a trip in under a second.
"""

import argparse
import json
import os
import random
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = os.environ.get("NEARWAY_URL", "http://127.0.0.1:7700").rstrip("/")
KEY = os.environ.get("NEARWAY_API_KEY")
HEADERS = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {KEY}"} if KEY else {})
TAXIS = "/v1/collections/example-taxis"
MAX_ATTEMPTS, MAX_OFFERS, DECLINE_RATE = 6, 10, 0.2
FIXES_PER_TRIP, BASE_FARE, FARE_PER_KM = 3, 3.25, 0.95

Point = dict[str, float]
"""With `lat` and `lon`."""


def call(verb: str, path: str, body: object = None, expect: tuple[str, ...] = ()) -> Any:
    """The reply, or the problem if its `code` is expected. Only for requests that are safe to repeat."""
    request = Request(URL + path, None if body is None else json.dumps(body).encode(), HEADERS, method=verb)
    for attempt in range(1, MAX_ATTEMPTS + 1):
        try:
            with urlopen(request, timeout=20) as reply:
                return json.loads(reply.read() or "{}")
        except HTTPError as error:
            text = error.read().decode()
            if error.headers.get_content_type() == "application/problem+json" and json.loads(text)["code"] in expect:
                return json.loads(text)
            if error.code not in (429, 503):
                raise SystemExit(f"{verb} {path}: {error.code} {text}") from None
            fault, pause = str(error), float(error.headers.get("Retry-After", 1))
        except (OSError, HTTPException) as error:
            fault, pause = str(error), 1
        if attempt < MAX_ATTEMPTS:
            time.sleep(pause * random.uniform(1, 1 + attempt))  # Jitter spreads the retries of many callers.
    raise SystemExit(f"{verb} {URL}{path}: {fault}")


def say(ride: str, text: str) -> None:
    print(f"{ride}: {text}\n", end="", flush=True)  # One write, so that the riders' lines do not mix.


def find_taxi(ride: str, pickup: Point, seats: int) -> str | None:
    """Offers the ride to the nearest taxis in turn. The one that accepts stays claimed."""
    # The key names the ride, so a repeated PUT gets the same taxi and not a second one.
    claim = f"{TAXIS}/claims/{ride}"
    declined: list[str] = []
    cause = "every offer has failed"
    for _ in range(MAX_OFFERS):
        query = {**pickup, "where": [f"seats.gte.{seats}"], "exclude": declined, "max_eta": 1800, "lease": 15}
        offer = call("PUT", claim, query, expect=("none_available",))
        if "code" in offer:
            cause = offer["detail"]
            time.sleep(0.5)
            continue
        # With ?id=, a request cannot touch a later claim of this ride. A lease that has run out gives not_found.
        held, lost = f"{claim}?id={offer['id']}", ("not_found", "conflict")
        if random.random() < DECLINE_RATE:  # Here the driver's app would be asked.
            say(ride, f"{offer['id']} declines")
            declined.append(offer["id"])
            call("DELETE", held, expect=lost)
        elif "code" not in call("PATCH", held, {"lease": 1800}, expect=lost):
            say(ride, f"{offer['id']} accepts, {offer['eta']:.0f} s away")
            return str(offer["id"])
    say(ride, f"no taxi: {cause}")
    return None


def drive(ride: str, taxi: str, goal: Point, name: str) -> list[Point]:
    """Moves the taxi to the goal, and shows the rider's countdown. Returns the trace that its GPS has recorded."""
    ends = {"origin": {"collection": "example-taxis", "id": taxi}, "destination": goal}
    route = call("POST", "/v1/route", ends, expect=("no_route",))
    trace = [goal] if "code" in route else [{"lat": lat, "lon": lon} for lon, lat in route["geometry"]["coordinates"]]
    countdown = []
    for step in range(1, FIXES_PER_TRIP + 1):
        # The rider's app would follow /events?monitor= instead.
        monitor = call("GET", f"{TAXIS}/monitors/{ride}")
        countdown += [f"{result['eta']:.0f} s" for result in monitor.get("results", [])]
        call("PATCH", f"{TAXIS}/objects/{taxi}", trace[(len(trace) - 1) * step // FIXES_PER_TRIP])
        time.sleep(0.2)
    say(ride, f"{name} in {', '.join(countdown)}")
    return trace


def carry(pickup: Point, drop_off: Point, seats: int, drivers: dict[str, threading.Lock]) -> None:
    ride = f"ride-{uuid.uuid4().hex[:8]}"
    trip = call("POST", "/v1/route", {"origin": pickup, "destination": drop_off}, expect=("off_road", "no_route"))
    if "code" in trip:
        say(ride, f"no trip: {trip['detail']}")
        return
    taxi = find_taxi(ride, pickup, seats)
    if taxi is None:
        return
    vehicle, monitor = f"{TAXIS}/objects/{taxi}", f"{TAXIS}/monitors/{ride}"
    # If the taxi still has a passenger, this countdown includes the rest of that ride.
    call("PUT", monitor, {**pickup, "only": [taxi]})
    with drivers[taxi]:
        drive(ride, taxi, pickup, "pickup")
        # Set `next` before the release. Other riders can then claim the taxi, and time it from the drop-off.
        call("PATCH", vehicle, {"next": {**drop_off, "at": round(time.time() + trip["eta"])}})
        call("DELETE", f"{TAXIS}/claims/{ride}?id={taxi}", expect=("not_found", "conflict"))
        # The passenger's own countdown runs from where the taxi is.
        call("PUT", monitor, {**drop_off, "only": [taxi], "next": "ignore"})
        trace = drive(ride, taxi, drop_off, "drop-off")
        call("PATCH", vehicle, {"next": None})
    call("DELETE", monitor, expect=("not_found",))
    km = call("POST", "/v1/match", {"fixes": trace})["distance"] / 1000
    say(ride, f"fare {BASE_FARE + FARE_PER_KM * km:.2f} for {km:.1f} km")


def near_middle(bounds: list[float]) -> Point:
    west, south, east, north = bounds
    return {
        "lat": random.gauss((south + north) / 2, (north - south) / 12),
        "lon": random.gauss((west + east) / 2, (east - west) / 12),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="It reads NEARWAY_URL and NEARWAY_API_KEY.")
    parser.add_argument("--riders", type=int, default=6, help="how many ask (default: 6)")
    parser.add_argument("--taxis", type=int, default=4, help="how many drive; every other has 7 seats (default: 4)")
    parser.add_argument("--seats", type=int, default=4, help="the seats that each rider needs (default: 4)")
    options = parser.parse_args()
    bounds = call("GET", "/v1/status")["map"]["bounds"]
    call("DELETE", TAXIS, expect=("collection_not_found",))
    # With `max_age` a silent taxi is passed over. With `ttl` it would also lose its props and its `next`.
    call("PUT", TAXIS, {"max_age": 120, "snap_radius": 1000})
    drivers = {f"taxi-{number}": threading.Lock() for number in range(1, options.taxis + 1)}
    fleet = [{"id": taxi, **near_middle(bounds), "props": {"seats": 4 + n % 2 * 3}} for n, taxi in enumerate(drivers)]
    for error in call("POST", f"{TAXIS}/objects", fleet)["errors"]:
        say("fleet", error["detail"])
    with ThreadPoolExecutor(16) as pool:
        trips = [(near_middle(bounds), near_middle(bounds)) for _ in range(options.riders)]
        for outcome in [pool.submit(carry, *trip, options.seats, drivers) for trip in trips]:
            outcome.result()


if __name__ == "__main__":
    main()
