//! A cluster's maps and keys are replaced while it serves, and its data moves by a backup.

use std::fs;

use nearway_testkit::cluster::{Cluster, await_placement};
use nearway_testkit::http::items;
use nearway_testkit::nats::TestServer;
use serde_json::{Value, json};

use crate::fixture::Fixture;
use crate::grid;

/// The same cluster, for a process on a machine of its own, whose file is a copy of this map.
fn with_own_file(cluster: &Cluster, name: &str, map: &str) -> Cluster {
    fs::copy(cluster.sandbox.path(map), cluster.sandbox.path(name)).unwrap();
    let mut own = cluster.clone();
    own.map = name.into();
    own
}

#[test]
#[ignore = "needs nats-server"]
fn a_reload_needs_the_file_everywhere_and_a_process_may_restart_at_any_time() {
    let nats = TestServer::start();
    let cluster = grid::cluster(&nats.url());
    let cluster = cluster.with_flag(&format!("--network=other={}", grid::with_shards(cluster.clone(), 5).map));
    let (old, new) = (cluster.map.clone(), grid::with_shards(cluster.clone(), 3).map);
    let [a, b, c] = ["a", "b", "c"].map(|name| with_own_file(&cluster, name, &old));
    let (_a, node, [first, second]) = (a.node("a"), b.node("b"), [(); 2].map(|()| c.coordinator()));
    await_placement(&first, &["a", "b"]);
    await_placement(&second, &["a", "b"]);
    let fixture = Fixture::store(&first);
    first.put("bikes", json!({"network": "other"})).ok();
    second.put("bikes/objects/bike", json!({"node": 7})).ok();

    _ = ["b", "c"].map(|name| with_own_file(&cluster, name, &new));
    second.post("/v1/reload", Value::Null).fails(422, "reload_failed", "the node \"a\"");
    node.stop();
    let node = b.node("b");
    await_placement(&first, &["a", "b"]);
    node.stop();
    cluster.sandbox.write("b", "a file that was cut short");
    let _b = b.node("b");
    await_placement(&first, &["a", "b"]);
    assert_eq!(items(&first.get("/v1/status").ok()["shards"]).len(), 8);

    _ = ["a", "b"].map(|name| with_own_file(&cluster, name, &new));
    second.post("/v1/reload", Value::Null).ok();
    let shards = |query: &str| items(&first.get(&format!("/v1/status{query}")).ok()["shards"]).len();
    assert_eq!([shards(""), shards("?network=other")], [3, 5]);
    fixture.check(&first);
    assert_eq!(first.nearest("bikes", "node=7")[0]["eta"], 0.0);
    assert_eq!(fs::read_dir(cluster.sandbox.path(".c.kept")).unwrap().count(), 1);
}

#[test]
#[ignore = "needs nats-server"]
fn one_reload_gives_every_coordinator_its_new_keys() {
    let nats = TestServer::start();
    let cluster = grid::cluster(&nats.url());
    cluster.sandbox.write("keys", "write old-0123456789abcdef");
    let (mut node, [first, second]) =
        (cluster.node("a"), [(); 2].map(|()| cluster.with_flag("--api-keys=keys").coordinator()));
    _ = [&first, &second].map(|it| nearway_testkit::wait::retry(|| it.get("/readyz").success()));
    cluster.sandbox.write("keys", "write new-0123456789abcdef");
    node.process.signal("HUP");
    node.process.await_log("ignores SIGHUP");
    let key = |key: &str| format!("Bearer {key}-0123456789abcdef");
    second.send("POST", "/v1/reload", &[("Authorization", &key("old"))], "").ok();
    assert_eq!(
        ["old", "new"].map(|it| first.send("GET", "/v1/status", &[("Authorization", &key(it))], "").status),
        [401, 200]
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_backup_fills_another_cluster_but_none_that_runs_or_has_data() {
    let nats = TestServer::start();
    let cluster = grid::cluster(&nats.url());
    let (_node, coordinator) = (cluster.node("a"), cluster.coordinator());
    await_placement(&coordinator, &["a"]);
    let fixture = Fixture::store(&coordinator);
    let folder = cluster.sandbox.write("backup", coordinator.get("/v1/backup").bytes).with_program("nearway");
    let restore = |flag: &str| folder.run(&format!("restore backup --nats {} {flag}", nats.url()));
    restore("").fails(1, &["the cluster is running"]);
    restore("--cluster copy").succeeds();
    restore("--cluster copy").fails(1, &["it has data"]);
    let copy = cluster.with_flag("--cluster=copy");
    let (_other_node, other) = (copy.node("a"), copy.coordinator());
    fixture.check(&other);
}
