#!/usr/bin/env python3
"""Installs and upgrades deploy/ on a real control plane with simulated machines, and checks where the pods go.

Needs etcd, kube-apiserver, kube-controller-manager, kube-scheduler, kubectl and openssl on the PATH.
"""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from control_plane import ControlPlane, wait_until

DEPLOY = Path(__file__).resolve().parent.parent / "deploy"
RELEASE = Path(__file__).resolve().parent / "releases/deploy-0.1.0.tar.gz"
"""Made by: git archive -o FILE RELEASE:deploy kustomization.yaml kubernetes nats.conf"""
REPLICAS = {"nats": 3, "node": 3, "coordinator": 2}
LABELS = {f"app.kubernetes.io/{name}" for name in ("name", "instance", "part-of", "managed-by")}


def check(holds: object, claim: str) -> None:
    if not holds:
        raise SystemExit(f"it is not true that {claim}")


@dataclass
class Installation:
    plane: ControlPlane
    namespace: str

    def create_namespace(self) -> None:
        labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
        self.plane.call("POST", "/api/v1/namespaces", {"metadata": {"name": self.namespace, "labels": labels}})

    def kubectl(self, *arguments: object) -> None:
        self.plane.kubectl("--namespace", self.namespace, *arguments)

    def items(self, kind: str, group: str = "api/v1") -> list[Any]:
        return self.plane.items(f"/{group}/namespaces/{self.namespace}/{kind}")

    def machines(self, component: str) -> list[str]:
        """Where the component's pods run, less those that are stopping."""
        pods = self.items(f"pods?labelSelector=app.kubernetes.io/component={component}")
        running = [pod for pod in pods if pod["status"]["phase"] == "Running"]
        return sorted(pod["spec"]["nodeName"] for pod in running if "deletionTimestamp" not in pod["metadata"])

    def zones(self, component: str) -> str:
        return "".join(machine[0] for machine in self.machines(component))

    def is_rolled_out(self) -> bool:
        return all(
            workload["status"].get("observedGeneration") == workload["metadata"]["generation"]
            and workload["status"].get(count, 0) == workload["spec"]["replicas"]
            for workload in self.items("statefulsets", "apis/apps/v1") + self.items("deployments", "apis/apps/v1")
            for count in ("replicas", "updatedReplicas", "readyReplicas")
        )

    def roll_out(self, at_each_step: Callable[[], None] = lambda: None) -> None:
        def step() -> bool:
            self.plane.provision_volumes()
            self.plane.run_kubelets()
            at_each_step()
            return self.is_rolled_out()

        wait_until(f"the pods in `{self.namespace}` are up to date and ready", step)

    def check_spread(self, at_most_missing: int = 0) -> None:
        for component, replicas in REPLICAS.items():
            zones = self.zones(component)
            check(len(set(zones)) >= replicas - at_most_missing, f"the {component} pods, in {zones!r}, are spread")

    def evict(self, pod: str) -> int:
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        return self.plane.request("POST", f"/api/v1/namespaces/{self.namespace}/pods/{pod}/eviction", eviction)[0]


def install_release_in_one_zone(old: Installation) -> None:
    subprocess.run(["tar", "-xzf", RELEASE, "-C", old.plane.folder], check=True)
    old.create_namespace()
    claim = {"accessModes": ["ReadOnlyMany"], "resources": {"requests": {"storage": "1Gi"}}}
    path = f"/api/v1/namespaces/{old.namespace}/persistentvolumeclaims"
    old.plane.call("POST", path, {"metadata": {"name": "nearway-map"}, "spec": claim})
    old.kubectl("apply", "-k", old.plane.folder)
    old.roll_out()


def check_upgrade(old: Installation) -> None:
    """Takes the steps of docs/guide/kubernetes.md."""
    moved = []

    def move_stuck_server() -> None:
        check(len(old.machines("nats")) >= 2, "NATS keeps its majority")
        for pod in old.items("pods?labelSelector=app.kubernetes.io/component=nats"):
            name, conditions = pod["metadata"]["name"], pod["status"].get("conditions", [])
            if name not in moved and any("topology spread" in each.get("message", "") for each in conditions):
                old.kubectl("delete", "pvc", f"data-{name}", "--wait=false")
                moved.append(name)

    old.kubectl("scale", "--replicas=0", "statefulset/nearway-node", "deployment/nearway-coordinator")
    old.roll_out()
    old.kubectl("apply", "-k", DEPLOY)
    old.roll_out(move_stuck_server)
    check(moved == ["nearway-nats-2", "nearway-nats-1"], f"only two servers had to move, of {moved}")
    old.check_spread()
    print("release 0.1.0 upgrades, and spreads from one zone to three")


def check_installation(new: Installation) -> None:
    new.create_namespace()
    new.kubectl("apply", "-k", DEPLOY)
    new.roll_out()
    new.check_spread()
    for pod in new.items("pods"):
        name, volumes = pod["metadata"]["name"], pod["spec"].get("volumes", [])
        check(pod["metadata"]["labels"].keys() >= LABELS, f"{name} has the usual labels")
        check(not any("projected" in volume for volume in volumes), f"{name} has no service account token")
    print("a new installation passes the restricted Pod Security level, and spreads over the zones")


def check_rolling_update(new: Installation) -> None:
    new.kubectl("rollout", "restart", "statefulset,deployment")
    new.roll_out(lambda: new.check_spread(at_most_missing=1))
    new.check_spread()
    print("the pods stay spread through a rolling update")


def check_disruption_budgets(new: Installation) -> None:
    def allow_one() -> bool:
        budgets = new.items("poddisruptionbudgets", "apis/policy/v1")
        return [budget["status"]["disruptionsAllowed"] for budget in budgets] == [1] * len(REPLICAS)

    wait_until("each budget allows one eviction", allow_one)
    for component in REPLICAS:
        first, second, *_ = new.items(f"pods?labelSelector=app.kubernetes.io/component={component}")
        statuses = [new.evict(pod["metadata"]["name"]) for pod in (first, second)]
        check(statuses == [201, 429], f"only one {component} pod is evicted at a time, with {statuses}")
    new.roll_out()
    print("evictions take one pod of a kind at a time")


def check_loss_of_a_zone(new: Installation) -> None:
    new.kubectl("taint", "node", "b1", "node.kubernetes.io/unreachable:NoSchedule")
    new.kubectl("delete", "pod", "--field-selector=spec.nodeName=b1", "--wait=false")

    def have_moved() -> bool:
        new.plane.run_kubelets()
        return new.zones("node") in ("aac", "acc") and new.zones("coordinator") == new.zones("nats") == "ac"

    wait_until("the pods of a lost zone, but for NATS, run in the others", have_moved)
    print("the nodes and coordinators of a lost zone start in the others")


def check_components(full: Installation) -> None:
    """Turns them on as the guide says. No pod is awaited, since the simulated disks cannot be shared."""
    folder = shutil.copytree(DEPLOY, full.plane.folder / "with-components")
    settings = folder / "kustomization.yaml"
    text = re.sub(r"^# (components:|  - )", r"\1", settings.read_text(), flags=re.MULTILINE)
    settings.write_text(text.replace("newName: nearway-map", "newName: own"))
    full.create_namespace()
    full.kubectl("apply", "-k", folder)
    for name in ("backup", "restore"):
        full.kubectl("create", "job", f"--from=cronjob/nearway-{name}", name)
    groups = {"statefulsets": "apis/apps/v1", "deployments": "apis/apps/v1", "jobs": "apis/batch/v1"}
    pods = {it["metadata"]["name"]: it["spec"]["template"]["spec"] for at in groups.items() for it in full.items(*at)}
    node, coordinator, restore = (
        pods[it]["containers"][0] for it in ("nearway-node", "nearway-coordinator", "restore")
    )
    for container in (node, coordinator):
        mounts = {mount["mountPath"]: mount for mount in container["volumeMounts"]}
        check(mounts["/map"]["readOnly"] and "/tmp" in mounts, f"the {container['name']} serves a private copy")
        check(not any("subPath" in mount for mount in mounts.values()), "changed files reach the pods")
    check(all(restore[key] == node[key] for key in ("image", "envFrom")), "a restore has the nodes' image and settings")
    print("the components for backups and for a volume of maps pass the restricted Pod Security level")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        plane = ControlPlane(stack, Path(folder))
        old, new = Installation(plane, "old"), Installation(plane, "new")
        # Left to itself, the scheduler prefers these large machines.
        for machine in ("a1", "a2", "a3"):
            plane.add_machine(machine, cores=256)
        install_release_in_one_zone(old)
        for machine in ("b1", "c1"):
            plane.add_machine(machine, cores=16)
        check_upgrade(old)
        check_installation(new)
        check_rolling_update(new)
        check_disruption_budgets(new)
        check_loss_of_a_zone(new)
        check_components(Installation(plane, "full"))


if __name__ == "__main__":
    main()
