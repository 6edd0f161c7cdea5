//! Collections: their settings, their counts, and what goes with them when they are deleted.

use nearway_testkit::http::{ids, items};
use serde_json::json;

use crate::grid;

#[test]
fn a_setting_that_is_left_out_stays_as_it_is() {
    let server = grid::serve();
    let defaults = json!({"name": "cabs", "kind": "vehicles", "ttl": 0.0, "snap_radius": 200.0, "objects": 0,
        "track": true, "learn": false, "max_age": 0.0, "network": "default"});
    assert_eq!(server.put("cabs", json!(null)).ok(), defaults);
    server.put("cabs", json!({"kind": "places", "ttl": 2.5, "track": false, "learn": true, "max_age": 9})).ok();
    let changed = json!({"name": "cabs", "kind": "places", "ttl": 2.5, "snap_radius": 50.0, "objects": 0,
        "track": false, "learn": true, "max_age": 9.0, "network": "default"});
    assert_eq!(server.put("cabs", json!({"snap_radius": 50})).ok(), changed);
    assert_eq!(server.get("/v1/collections").ok(), json!({"collections": [changed]}));
}

#[test]
fn the_first_stored_object_creates_its_collection_and_a_refused_one_does_not() {
    let server = grid::serve();
    server.put("cabs/objects/a", json!({"node": 999})).fails(422, "unknown_node", "999");
    server.patch("cabs/objects/a", json!({"node": 1})).fails(404, "collection_not_found", "cabs");
    assert_eq!(server.post("cabs/objects", json!([{"id": "a"}])).ok()["rejected"], 1);
    server.get("cabs").fails(404, "collection_not_found", "cabs");

    server.race(8, |number, client| client.put(&format!("cabs/objects/{number}"), json!({"node": 1})).ok());
    assert_eq!(server.get("cabs").ok()["objects"], 8);
}

#[test]
fn the_kind_changes_only_while_there_are_no_objects() {
    let server = grid::serve();
    server.put("cabs/objects/a", json!({"node": 1})).ok();
    server.put("cabs", json!({"kind": "places", "ttl": 5})).fails(409, "conflict", "`kind`");
    assert_eq!(server.put("cabs", json!({"kind": "vehicles"})).ok()["ttl"], 0.0);
    server.delete("cabs/objects/a").is(204);
    assert_eq!(server.put("cabs", json!({"kind": "places"})).ok()["kind"], "places");
}

#[test]
fn a_collection_that_is_made_again_inherits_no_object_and_no_claim() {
    let server = grid::serve();
    for collection in ["cabs", "vans"] {
        server.load(collection, [json!({"id": "a", "node": 1}), json!({"id": "b", "node": 100})]);
        server.put(&format!("{collection}/claims/ride"), json!({"id": "a", "lease": 3600})).is(201);
    }
    server.delete("cabs").is(204);
    server.delete("cabs").fails(404, "collection_not_found", "cabs");
    server.get("cabs/nearest?node=1").fails(404, "collection_not_found", "cabs");

    server.put("cabs/objects/a", json!({"node": 2})).ok();
    server.get("cabs/claims/ride").fails(404, "not_found", "ride");
    assert_eq!(ids(&server.nearest("cabs", "node=1")), ["a"]);
    assert_eq!(ids(&server.nearest("vans", "node=1")), ["b"]);
}

#[test]
fn the_snap_radius_decides_what_is_off_the_road() {
    let server = grid::serve();
    let south_of_grid = json!({"lat": 41.097, "lon": -8.595});
    server.put("cabs/objects/a", south_of_grid.clone()).fails(422, "off_road", "200 m");
    server.put("cabs", json!({"snap_radius": 400})).ok();
    let snapped = &server.put("cabs/objects/a", south_of_grid).ok()["snapped"];
    assert_eq!((&snapped["lat"], &snapped["lon"]), (&json!(41.1), &json!(-8.595)));
    assert!((snapped["distance"].as_f64().unwrap() - 333.5).abs() < 1.0, "{snapped}");
}

#[test]
fn there_are_at_most_256_collections() {
    let server = grid::serve();
    server.race(16, |user, client| (0..16).for_each(|own| _ = client.put(&format!("{user}-{own}"), json!({})).ok()));
    server.put("more", json!({})).is_invalid("256");
    server.put("more/objects/a", json!({"node": 1})).is_invalid("256");
    server.delete("0-0").is(204);
    server.put("more", json!({})).ok();
    assert_eq!(items(&server.get("/v1/collections").ok()["collections"]).len(), 256);
}
