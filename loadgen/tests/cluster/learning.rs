//! History and live fixes teach a cluster, and what it has learned outlives every node.

use std::time::SystemTime;

use nearway_testkit::cluster::await_placement;
use nearway_testkit::http::Client;
use nearway_testkit::nats::TestServer;
use nearway_testkit::wait::{retry, wait_until};
use serde_json::{Value, json};

use crate::grid::{self, SIDE};

/// Twenty cars drive a row of the grid, half a minute a block, until that time.
fn drives(row: usize, until: u64) -> impl Iterator<Item = Value> {
    (0..SIDE as u64 - 1).map(move |step| {
        let (lat, lon) = (41.0 + 0.001 * row as f64, 8.0005 + 0.001 * step as f64);
        let time = until - 30 * (SIDE as u64 - step);
        (0..20).map(|car| json!({ "id": car, "time": time, "lat": lat, "lon": lon })).collect()
    })
}

fn eta(coordinator: &Client) -> f64 {
    let trip = json!({ "origin": { "node": 1 }, "destination": { "node": SIDE }, "depart_at": 1_700_000_000 });
    retry(|| coordinator.post("/v1/route", trip.clone()).success()).json()["eta"].as_f64().unwrap()
}

#[test]
#[ignore = "needs nats-server"]
fn a_cluster_learns_from_history_and_live_fixes_and_keeps_it_when_its_nodes_are_killed() {
    let nats = TestServer::start();
    let cluster = grid::cluster(&nats.url());
    let ([writer, reader], mut nodes) =
        ([(); 2].map(|()| cluster.coordinator()), ["a", "b"].map(|it| cluster.node(it)));
    [&writer, &reader].into_iter().for_each(|coordinator| await_placement(coordinator, &["a", "b"]));
    let hops = || retry(|| reader.get("/v1/learned").success()).json()["hops"].as_u64().unwrap();
    let on_map = eta(&reader);
    let history: Value = drives(0, 1_700_000_000).flat_map(|fixes| fixes.as_array().unwrap().clone()).collect();
    writer.post("/v1/traces", history).ok();
    assert!(hops() == 20 * 22 && eta(&reader) > 2.0 * on_map);

    writer.put("cabs", json!({ "learn": true, "ttl": 0 })).ok();
    drives(9, SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs())
        .for_each(|fixes| _ = writer.post("cabs/objects", fixes).ok());
    wait_until(|| hops() > 20 * 22);
    let learned = hops();
    nodes.iter_mut().for_each(|node| node.process.kill());
    let _successor = cluster.node("c");
    assert!(hops() >= learned && eta(&reader) > 2.0 * on_map);
    retry(|| writer.delete("/v1/learned").success());
    assert_eq!((hops(), eta(&reader)), (0, on_map));
}
