"""A real Kubernetes control plane on loopback, with simulated machines and disks. No container runs."""

import http.client
import json
import secrets
import socket
import ssl
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from harness import running

ZONE = "topology.kubernetes.io/zone"
CONTROLLERS = "deployment,replicaset,statefulset,disruption,serviceaccount,persistentvolume-binder,pvc-protection"
TIMEOUT_SECONDS = 120


class ControlPlane:
    """etcd, the API server, the controller manager and the scheduler. They stop when `stack` closes."""

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self.folder, self.token, self.kubeconfig = folder, secrets.token_hex(), folder / "kubeconfig"
        port = self.start_api_server(stack)
        authority = folder / "apiserver.crt"
        context = ssl.create_default_context(cafile=authority)
        self.connection = http.client.HTTPSConnection("127.0.0.1", port, context=context, timeout=TIMEOUT_SECONDS)
        stack.callback(self.connection.close)
        cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(authority)}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": self.token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self.kubeconfig.write_text(json.dumps(config))
        wait_until("the API server is ready", lambda: self.request("GET", "/readyz")[0] == 200)
        for program, *options in [["kube-controller-manager", f"--controllers={CONTROLLERS}"], ["kube-scheduler"]]:
            port = reserve_port(stack)
            options += [f"--kubeconfig={self.kubeconfig}", "--leader-elect=false", "--kube-api-qps=200"]
            stack.enter_context(running(port, program, *options, "--bind-address=127.0.0.1", f"--secure-port={port}"))
        disks = {
            "metadata": {"name": "zonal", "annotations": {"storageclass.kubernetes.io/is-default-class": "true"}},
            "provisioner": "example.com/zonal",
            "volumeBindingMode": "WaitForFirstConsumer",
        }
        self.call("POST", "/apis/storage.k8s.io/v1/storageclasses", disks)

    def start_api_server(self, stack: ExitStack) -> int:
        port = reserve_port(stack)
        etcd, peer = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{reserve_port(stack)}"
        options = [
            f"--data-dir={self.folder / 'etcd'}",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}",
        ]
        stack.enter_context(running(port, "etcd", *options))
        port, key, tokens = reserve_port(stack), self.folder / "accounts.key", self.folder / "tokens.csv"
        subprocess.run(["openssl", "genrsa", "-out", key, "2048"], check=True, capture_output=True)
        tokens.write_text(f"{self.token},admin,admin,system:masters\n")
        options = [
            f"--etcd-servers={etcd}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            f"--secure-port={port}",
            f"--cert-dir={self.folder}",
            f"--token-auth-file={tokens}",
            "--authorization-mode=RBAC",
            "--service-cluster-ip-range=10.0.0.0/24",
            "--service-account-issuer=test",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            # It would taint each new machine until a kubelet reports on it.
            "--disable-admission-plugins=TaintNodesByCondition",
        ]
        # Killed, since it has nothing to save and takes seconds to stop.
        stack.callback(stack.enter_context(running(port, "kube-apiserver", *options)).kill)
        return port

    def request(self, verb: str, path: str, body: object = None) -> tuple[int, bytes]:
        kind = "application/merge-patch+json" if verb == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": kind}
        self.connection.request(verb, path, None if body is None else json.dumps(body), headers)
        reply = self.connection.getresponse()
        return reply.status, reply.read()

    def call(self, verb: str, path: str, body: object = None) -> Any:
        status, text = self.request(verb, path, body)
        if status >= 300:
            raise SystemExit(f"{verb} {path} gave {status}: {text.decode()}")
        return json.loads(text)

    def items(self, path: str) -> list[Any]:
        return list(self.call("GET", path)["items"])

    def kubectl(self, *arguments: object) -> None:
        """Also fails on a warning, such as one about Pod Security or a deprecated field."""
        options = [f"--kubeconfig={self.kubeconfig}", f"--cache-dir={self.folder / 'cache'}", "--warnings-as-errors"]
        command = ["kubectl", *options, *map(str, arguments)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, timeout=TIMEOUT_SECONDS)

    def add_machine(self, name: str, cores: int) -> None:
        """The name's first letter is the zone."""
        room = {"cpu": str(cores), "memory": f"{4 * cores}Gi", "ephemeral-storage": "100Gi", "pods": "110"}
        machine = {
            "metadata": {"name": name, "labels": {ZONE: name[0], "kubernetes.io/hostname": name}},
            "status": {"capacity": room, "allocatable": room},
        }
        self.call("POST", "/api/v1/nodes", machine)

    def run_kubelets(self) -> None:
        """Makes each scheduled pod ready, and removes each that is told to stop."""
        for pod in self.items("/api/v1/pods"):
            path = "/api/v1/namespaces/{namespace}/pods/{name}".format(**pod["metadata"])
            if "deletionTimestamp" in pod["metadata"]:
                self.request(
                    "DELETE", path, {"gracePeriodSeconds": 0, "preconditions": {"uid": pod["metadata"]["uid"]}}
                )
            elif "nodeName" in pod["spec"] and pod["status"]["phase"] == "Pending":
                # Long ago, so that no rollout waits for minReadySeconds.
                ready = {"type": "Ready", "status": "True", "lastTransitionTime": "2020-01-01T00:00:00Z"}
                self.request("PATCH", f"{path}/status", {"status": {"phase": "Running", "conditions": [ready]}})

    def provision_volumes(self) -> None:
        """Gives each waiting claim a disk that only the zone of its pod can mount."""
        volumes = {volume["metadata"]["name"] for volume in self.items("/api/v1/persistentvolumes")}
        for claim in self.items("/api/v1/persistentvolumeclaims"):
            metadata = claim["metadata"]
            machine = metadata.get("annotations", {}).get("volume.kubernetes.io/selected-node")
            if not machine or metadata["uid"] in volumes:
                continue
            in_zone = {"key": ZONE, "operator": "In", "values": [machine[0]]}
            spec = {
                "capacity": claim["spec"]["resources"]["requests"],
                "accessModes": claim["spec"]["accessModes"],
                "storageClassName": "zonal",
                "csi": {"driver": "example.com", "volumeHandle": metadata["uid"]},
                "claimRef": {key: metadata[key] for key in ("namespace", "name", "uid")},
                "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [in_zone]}]}},
            }
            self.call("POST", "/api/v1/persistentvolumes", {"metadata": {"name": metadata["uid"]}, "spec": spec})


def reserve_port(stack: ExitStack) -> int:
    """A port that a server can bind at any time, but that the system gives to nobody else until `stack` closes."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return int(holder.getsockname()[1])


def wait_until(claim: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"after {TIMEOUT_SECONDS} s it is still not true that {claim}")
        time.sleep(0.1)
