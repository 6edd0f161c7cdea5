//! Several networks in one server.

use nearway_testkit::http::{ids, items};
use nearway_testkit::program::{Sandbox, Server};
use serde_json::{Value, json};

use crate::grid::BLOCK;
use crate::support::sandbox_with;

fn town() -> Sandbox {
    sandbox_with("town.osm", BLOCK)
}

/// Against the one-way street: a walker has one side of the block to go, and a car three.
fn back_one_side(server: &Server, network: &str) -> Value {
    let reply = server
        .post(&format!("/v1/route?network={network}"), json!({"origin": {"node": 2}, "destination": {"node": 1}}));
    reply.json()["nodes"].clone()
}

fn close_north_side(server: &Server, network: &str) {
    let rows = json!({"updates": [{"from_node": 3, "to_node": 4, "closed": true}]});
    server.post(&format!("/v1/traffic?network={network}"), rows).ok();
}

#[test]
fn each_network_has_its_own_roads_traffic_and_collections() {
    let server = town().serve("town.osm --vehicle car --vehicle foot");
    assert_eq!([back_one_side(&server, "car"), back_one_side(&server, "foot")], [json!([2, 3, 4, 1]), json!([2, 1])]);
    close_north_side(&server, "foot");
    assert_eq!(back_one_side(&server, "default"), json!([2, 3, 4, 1]));
    let rows = |query: &str| items(&server.get(&format!("/v1/traffic{query}")).ok()["segments"]).len();
    assert_eq!([rows(""), rows("?network=foot")], [0, 1]);

    assert_eq!(server.put("walkers", json!({"network": "foot"})).ok()["network"], "foot");
    let metres = ["cabs", "walkers"].map(|collection| {
        server.load(collection, [json!({"id": "one", "node": 2})]);
        server.put(&format!("{collection}/claims/ride"), json!({"node": 1})).is(201);
        let results = server.nearest(collection, "node=1&claimed=include&include=route");
        assert_eq!(results[0]["claimed"], true);
        (results[0]["distance"].as_f64().unwrap() / 222.0).round()
    });
    assert_eq!(metres, [3.0, 1.0]);
    assert_eq!(items(&server.get("/v1/collections?network=foot").ok()["collections"]).len(), 1);
    let series = ["shard_objects{shard=\"0\"}", "shard_objects{network=\"foot\",shard=\"0\"}"];
    assert_eq!(series.map(|name| server.metric(name)), [1.0, 1.0]);

    let from_walker = json!({"origin": {"collection": "walkers", "id": "one"}, "destination": {"node": 1}});
    server.post("/v1/route", from_walker.clone()).is_invalid("not on the network \"car\"");
    server.post("/v1/route?network=foot", from_walker).ok();
    server.get("/v1/snap?network=boat&lat=0&lon=10").fails(404, "not_found", "the networks are \"car\", \"foot\"");
    server.get("cabs/nearest?node=1&network=car").is_invalid("unknown parameter");

    let route = |profile: &str| server.get(&format!("/route/v1/{profile}/10.002,0;10,0?steps=true"));
    let mode = |profile| route(profile).ok()["routes"][0]["legs"][0]["steps"][0]["mode"].clone();
    assert_eq!(["driving", "car", "walking", "foot"].map(mode), ["driving", "driving", "walking", "walking"]);
    assert!(route("cycling").is(400)["message"].as_str().unwrap().contains("\"foot\""));
}

#[test]
fn a_collection_changes_its_network_only_while_it_is_empty_and_loses_no_racing_write() {
    let server = town().serve("town.osm --vehicle car --vehicle foot");
    server.load("fleet", [json!({"id": "one", "node": 2})]);
    server.put("fleet", json!({"network": "foot"})).fails(409, "conflict", "has objects");
    server.put("fleet/objects/two", json!({"node": 3})).ok();
    server.put("fleet", json!({"network": "boat"})).fails(404, "not_found", "\"boat\"");
    server.put("watched", json!({})).ok();
    server.put("watched/monitors/quay", json!({"node": 1})).ok();
    server.put("watched", json!({"network": "foot"})).fails(409, "conflict", "has monitors");
    for name in (0..40).map(|round| format!("race-{round}")) {
        server.put(&name, json!({})).ok();
        let statuses = server.race(2, |role, client| match role {
            0 => client.put(&name, json!({"network": "foot"})).status,
            _ => client.put(&format!("{name}/objects/one"), json!({"node": 2})).status,
        });
        assert!(matches!(statuses[..], [200 | 409, 200] | [200, 429]), "{statuses:?}");
        assert_eq!(items(&server.nearest(&name, "node=1")).len(), usize::from(statuses[1] == 200));
    }
}

#[test]
fn data_follows_a_networks_name_in_any_order_and_waits_while_the_network_is_left_out() {
    let folder = town();
    let server = folder.serve("town.osm --vehicle car --vehicle foot");
    server.load("cabs", [json!({"id": "cab", "node": 2})]);
    close_north_side(&server, "car");
    server.stop();

    let server = folder.serve("town.osm --vehicle foot");
    server.get("cabs/objects/cab").fails(404, "not_found", "on the network \"car\"");
    assert_eq!(server.get("/v1/traffic").ok()["segments"], json!([]));
    folder.write("backup", server.get("/v1/backup").bytes);
    server.stop();

    folder.run("restore backup --data-dir copy").succeeds();
    for (store, vehicles) in
        [("nearway-data", "--vehicle bike --vehicle car"), ("copy", "--vehicle foot --vehicle car")]
    {
        let server = folder.serve(&format!("town.osm {vehicles} --data-dir {store}"));
        assert_eq!(ids(&server.nearest("cabs", "node=5")), ["cab"]);
        assert_eq!(back_one_side(&server, "car"), Value::Null);
    }
}

#[test]
fn another_city_has_its_own_time_zone_and_mistakes_are_named() {
    let folder = town();
    folder.run("import town.osm --timezone Asia/Tokyo --drive-on left -o tokyo.nearway").succeeds();
    let server = folder.serve("town.osm --network tokyo=tokyo.nearway");
    let networks = server.get("/v1/status").ok()["networks"].clone();
    let zones: Vec<_> =
        items(&networks).iter().map(|it| json!([it["name"], it["timezone"], it["lost_rows"]])).collect();
    assert_eq!(zones, [json!(["car", "UTC", 0]), json!(["tokyo", "Asia/Tokyo", 0])]);
    server.put("cabs", json!({"network": "tokyo"})).ok();
    assert_eq!(
        server.put("cabs/objects/a", json!({"node": 1, "time": "2024-05-01T09:00:00"})).ok()["time"],
        "2024-05-01T00:00:00Z"
    );
    server.stop();

    let refused = |options: &str, cause: &str| {
        folder.run(&format!("serve town.osm --listen 127.0.0.1:0 {options}")).fails(1, &[cause])
    };
    refused("--network car=tokyo.nearway", "two networks have the name \"car\"");
    refused("--network other=town.osm", "needs a file from `nearway import`");
    folder.run("import town.osm --vehicle car --vehicle bike -o both.nearway").fails(1, &["for one vehicle"]);
}

#[test]
fn a_reload_cannot_give_a_network_the_data_of_another() {
    let folder = town();
    folder.serve("town.osm --vehicle car --vehicle foot").stop();
    folder.run("import town.osm -o town.nearway").succeeds();
    let server = folder.serve("town.nearway");
    folder.run("import town.osm --vehicle foot -o town.nearway").succeeds();
    server.post("/v1/reload", Value::Null).fails(422, "reload_failed", "\"car\" would become \"foot\"");
    folder.run("import town.osm --vehicle bike -o town.nearway").succeeds();
    assert_eq!(server.post("/v1/reload", Value::Null).ok()["networks"][0]["name"], "bike");
}

#[test]
fn a_first_write_that_races_with_a_change_of_network_is_kept() {
    let server = town().serve("town.osm --vehicle car --vehicle foot");
    for name in (0..60).map(|number| format!("fleet-{number}")) {
        let statuses = server.race(3, |number, client| match number {
            0 => client.put(&format!("{name}/objects/a"), json!({"node": 1})).status,
            1 => client.put(&name, json!({"network": "foot"})).status,
            _ => client.put(&name, json!({"ttl": 9000})).status,
        });
        assert_eq!(statuses[0] == 200, server.get(&format!("{name}/objects/a")).status == 200, "{statuses:?}");
    }
}
