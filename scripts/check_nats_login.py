#!/usr/bin/env python3
"""Runs three NATS servers and Nearway on loopback, with the commands, variables and files of the Kubernetes pods.

It writes data under the files of release 0.1.0, which have no login, and upgrades as docs/guide/kubernetes.md says.
Needs kubectl, and nats-server on the PATH or in NEARWAY_TEST_NATS.
"""

import argparse
import http.client
import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml

from check_kubernetes import DEPLOY, RELEASE, check
from control_plane import reserve_port, wait_until

SERVERS = [f"nearway-nats-{number}" for number in range(3)]
CLIENTS = ["nearway-node-0", "nearway-coordinator-0"]
PASSWORDS = {"nats-password": "0123456789", "route-password": secrets.token_hex(24)}
"""NATS would take the first for a number, were it not quoted."""
API_KEY = secrets.token_hex(24)
CAR = "/v1/collections/cabs/objects/"


def render(folder: Path) -> dict[tuple[str, str], Any]:
    """A kustomization's objects by kind and name. This asks no server."""
    text = subprocess.run(["kubectl", "kustomize", folder], check=True, capture_output=True).stdout
    return {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(text)}


def expand(text: str, variables: dict[str, str]) -> str:
    return re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], text)


class Pods:
    """Processes in place of pods. Only their addresses and paths differ from the manifests."""

    def __init__(self, stack: ExitStack, folder: Path, programs: Path) -> None:
        self.stack, self.folder, self.programs = stack, folder, programs
        self.ports = {
            (pod, port): reserve_port(stack) for pod in SERVERS + CLIENTS for port in (4222, 6222, 8222, 7700)
        }
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def localise(self, pod: str, text: str) -> str:
        def address(name: str, port: str) -> str:
            return f"127.0.0.1:{self.ports[name, int(port)]}"

        text = re.sub(r"(nearway-nats-\d)\.nearway-nats(?::(\d+))?", lambda at: address(at[1], at[2] or "4222"), text)
        text = re.sub(r"\bhttp_port: (\d+)", lambda at: f"http: {address(pod, at[1])}", text)
        text = re.sub(r"\bport: (\d+)", lambda at: f"listen: {address(pod, at[1])}", text)
        text = re.sub(r"^/map/", f"{self.folder}/", text)
        return re.sub(r"^/(data|etc/nearway)", rf"{self.folder / pod}/\1", text)

    def start(self, pod: str, objects: dict[tuple[str, str], Any]) -> None:
        workload = pod.rsplit("-", 1)[0]
        spec = (objects.get(("StatefulSet", workload)) or objects["Deployment", workload])["spec"]["template"]["spec"]
        container, files = spec["containers"][0], {"api-keys": f"write {API_KEY}"}
        for volume in spec.get("volumes", []):
            if "configMap" in volume:
                files = objects["ConfigMap", volume["configMap"]["name"]]["data"]
        (mount := self.folder / pod / "etc/nearway").mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (mount / name).write_text(self.localise(pod, text))
        variables: dict[str, str] = {}
        for source in container.get("envFrom", []):
            variables |= objects["ConfigMap", source["configMapRef"]["name"]]["data"]
        for variable in container.get("env", []):
            if "value" in variable:
                variables[variable["name"]] = expand(variable["value"], variables)
            elif secret := variable["valueFrom"].get("secretKeyRef"):
                variables[variable["name"]] = PASSWORDS[secret["key"]]
            else:
                variables[variable["name"]] = {"POD_NAME": pod, "CPU_LIMIT": "1"}[variable["name"]]
        program, *arguments = (self.localise(pod, expand(part, variables)) for part in container["command"])
        check(not any(word in part for word in PASSWORDS.values() for part in arguments), "no command has a password")
        if pod in SERVERS:
            program = shutil.which(os.environ.get("NEARWAY_TEST_NATS", program)) or program
            arguments += ["--addr", "127.0.0.1", "--port", str(self.ports[pod, 4222])]
        else:
            program = str(self.programs / program)
            variables["NEARWAY_LISTEN"] = f"127.0.0.1:{self.ports[pod, 7700]}"
        environment = {name: self.localise(pod, value) for name, value in variables.items()}
        with (self.folder / f"{pod}.log").open("ab") as log:
            process = subprocess.Popen([program, *arguments], env=environment, stdout=log, stderr=log)
        self.processes[pod] = self.stack.enter_context(process)
        self.stack.callback(process.kill)

    def stop(self, pod: str) -> None:
        self.processes[pod].terminate()
        self.processes[pod].wait()

    def request(self, pod: str, verb: str, path: str, body: object = None) -> int | None:
        check(self.processes[pod].poll() is None, f"{pod} runs; its log is:\n{self.log(pod)}")
        link = http.client.HTTPConnection("127.0.0.1", self.ports[pod, 8222 if pod in SERVERS else 7700], timeout=20)
        try:
            link.request(verb, path, json.dumps(body) if body else None, {"Authorization": f"Bearer {API_KEY}"})
            return link.getresponse().status
        except OSError:
            return None
        finally:
            link.close()

    def await_success(self, pod: str, verb: str, path: str, body: object = None) -> None:
        wait_until(f"{verb} {path} succeeds on {pod}", lambda: self.request(pod, verb, path, body) in (200, 201))

    def log(self, pod: str) -> str:
        return (self.folder / f"{pod}.log").read_text()

    def first_reply(self, port: int, login: dict[str, str], commands: str = "PING\r\n") -> str:
        """What the first server answers to a login and these commands: PONG, an error or a message's body."""
        with socket.create_connection(("127.0.0.1", self.ports[SERVERS[0], port]), timeout=20) as link:
            link.sendall(f"CONNECT {json.dumps({'verbose': False} | login)}\r\n{commands}".encode())
            return next(line.strip() for line in link.makefile() if line.startswith(("PONG", "-ERR", "{")))


def upgrade(pods: Pods, old: dict[tuple[str, str], Any], new: dict[tuple[str, str], Any]) -> None:
    def write(car: str) -> None:
        pods.await_success(CLIENTS[1], "PUT", CAR + car, {"lat": 48.4100, "lon": 15.6000})

    for pod in SERVERS:
        pods.start(pod, old)
    for pod in SERVERS:
        pods.await_success(pod, "GET", "/healthz")
    for pod in CLIENTS:
        pods.start(pod, old)
    write("before")
    for pod in reversed(CLIENTS):
        pods.stop(pod)
    for pod in CLIENTS:
        pods.start(pod, new)
    for pod in reversed(SERVERS):
        pods.stop(pod)
        if pod != SERVERS[0]:
            shutil.rmtree(pods.folder / pod / "data")  # The server moves to another zone.
        pods.start(pod, new)
        pods.await_success(pod, "GET", "/healthz")
        write(pod)
    # New processes have nothing in memory, so what they answer was stored.
    for pod in reversed(CLIENTS):
        pods.stop(pod)
        pods.start(pod, new)
    for car in ["before", *SERVERS]:
        pods.await_success(CLIENTS[1], "GET", CAR + car)
    print("data written without a login survives the rolling update to one, and the loss of two volumes in turn")


def check_logins(pods: Pods) -> None:
    client = {"user": "nearway", "pass": PASSWORDS["nats-password"]}
    route = {"user": "route", "pass": PASSWORDS["route-password"]}
    for port, login in [(4222, {}), (4222, client | {"pass": "wrong"}), (4222, route), (6222, {}), (6222, client)]:
        reply = pods.first_reply(port, login)
        check("Authorization Violation" in reply, f"port {port} refuses {login}, with {reply}")
    for subject, field in [("INFO", "storage"), ("STREAM.INFO.nearway-store-nearway", "state")]:
        commands = f"SUB nearway.nearway.inbox.test 1\r\nPUB $JS.API.{subject} nearway.nearway.inbox.test 0\r\n\r\n"
        reply = pods.first_reply(4222, client, commands)
        check(f'"{field}"' in reply, f"the login may read $JS.API.{subject}, with {reply}")
    for pod in SERVERS + CLIENTS:
        check(not any(word in pods.log(pod) for word in PASSWORDS.values()), f"the log of {pod} has no password")
    print("NATS refuses clients and routes without their login")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("programs", type=Path, help="the folder with nearway and nearway-shard-node")
    parser.add_argument("map", type=Path, help="krems.osm.gz")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        subprocess.run(["tar", "-xzf", RELEASE, "-C", folder], check=True)
        command = [options.programs / "nearway", "import", options.map, "--output", folder / "map.nearway"]
        subprocess.run(command, check=True, capture_output=True)
        pods = Pods(stack, folder, options.programs)
        upgrade(pods, render(folder), render(DEPLOY))
        check_logins(pods)


if __name__ == "__main__":
    main()
