//! What each release has stored opens whole. `scripts/write_release_data.py` makes the archives.

use std::fs;
use std::process::Command;

use nearway_testkit::cluster::{Cluster, await_placement};
use nearway_testkit::http::{Client, items};
use nearway_testkit::nats::TestServer;
use nearway_testkit::program::Sandbox;
use nearway_testkit::wait::retry;
use serde_json::{Value, json};

const RELEASES: [&str; 1] = ["0.1.0"];

fn unpack(release: &str) -> Sandbox {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_nearway-loadgen")).with_program("nearway");
    let archive = format!("{}/tests/releases/{release}.tar.gz", env!("CARGO_MANIFEST_DIR"));
    assert!(Command::new("tar").args(["-xzf", &archive, "-C"]).arg(sandbox.path("")).status().unwrap().success());
    sandbox
}

/// What a release did not have must be off for the collections that it has stored.
fn remove_later_settings(collection: &mut Value) {
    for (name, off) in
        [("track", json!(false)), ("learn", json!(false)), ("max_age", json!(0.0)), ("network", json!("default"))]
    {
        assert!(collection.as_object_mut().unwrap().remove(name).is_none_or(|setting| setting == off));
    }
}

/// Demands the replies that the release itself gave.
fn assert_same_replies(server: &Client, sandbox: &Sandbox, file: &str) {
    let recorded: Value = serde_json::from_slice(&fs::read(sandbox.path(file)).unwrap()).unwrap();
    for expected in items(&recorded) {
        // Release 0.1.0 routed departures over closed roads.
        let path = expected["path"].as_str().unwrap().replace("depart_at=", "traffic=ignore&depart_at=");
        let get = || Some(server.get(&path)).filter(|reply| reply.status != 503);
        let mut body =
            retry(|| get().ok_or("the server is not ready".into())).is(expected["status"].as_u64().unwrap() as u16);
        body.as_object_mut().unwrap().remove("seq");
        let listed = body.get_mut("collections").and_then(Value::as_array_mut);
        listed.into_iter().flatten().for_each(remove_later_settings);
        remove_later_settings(&mut body);
        assert_eq!(body, expected["body"], "{}", expected["path"]);
    }
}

#[test]
fn the_map_file_and_the_store_of_each_release_open_whole() {
    for sandbox in RELEASES.map(unpack) {
        assert_same_replies(&sandbox.serve("grid.nearway --data-dir store"), &sandbox, "store.json");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn the_cluster_data_of_each_release_opens_whole() {
    for sandbox in RELEASES.map(unpack) {
        let nats = TestServer::on_store(&sandbox.path(""));
        let cluster = Cluster::new(sandbox.clone(), "grid.nearway", &nats.url());
        let (_node, coordinator) = (cluster.node("a"), cluster.coordinator());
        await_placement(&coordinator, &["a"]);
        assert_same_replies(&coordinator, &sandbox, "cluster.json");
    }
}
