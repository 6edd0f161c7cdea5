//! New maps and keys while the server runs.

use std::sync::atomic::{AtomicBool, Ordering};

use nearway_testkit::events::Events;
use nearway_testkit::http::{Connection, ids, items};
use serde_json::{Value, json};

use crate::grid::{self, BLOCK, MAP, NODES};
use crate::support::sandbox_with;

#[test]
fn swaps_under_load_fail_no_request_and_keep_objects_claims_traffic_monitors_and_streams() {
    let folder = grid::folder();
    let import = |shards: usize| folder.run(&format!("import {MAP} --shards {shards} -o city.nearway")).succeeds();
    import(6);
    let server = folder.serve("city.nearway");
    server.load("cabs", (0..NODES).step_by(7).map(|node| json!({"id": node, "node": node})));
    server.put("cabs/claims/ride", json!({"node": 20, "lease": 3600})).is(201);
    server.post("/v1/traffic", json!({"updates": [{"from_node": 0, "to_node": 1, "seconds": 500}]})).ok();
    server.put("cabs/monitors/quay", json!({"node": 50, "k": 2, "include": "route"})).ok();
    server.load("busy", [json!({"id": 0, "node": 0})]);
    let (mut stream, is_over) = (Events::open(&server, "cabs/events"), AtomicBool::new(false));
    let (first, all) = (stream.result(), server.nearest("cabs", "node=1&k=100&claimed=include"));
    server.race(5, |role, client| {
        if role == 0 {
            for shards in [2, 9, 1, 6] {
                import(shards);
                assert_eq!(items(&client.post("/v1/reload", Value::Null).ok()["shards"]).len(), shards);
            }
            is_over.store(true, Ordering::SeqCst);
        }
        for node in (0..NODES).cycle().take_while(|_| !is_over.load(Ordering::SeqCst)) {
            if role == 1 {
                let batch = client.post(
                    "cabs/nearest",
                    json!({"queries": vec![json!({"node": 1, "k": 100, "claimed": "include"}); 20]}),
                );
                assert!(items(&batch.ok()["answers"]).iter().all(|answer| answer["results"] == all));
            } else if role == 2 {
                client.load("busy", (0..50).map(|id| json!({"id": id, "node": node})));
                assert_eq!(client.nearest("busy", &format!("node={node}&k=50&claimed=include"))[49]["eta"], 0.0);
            } else if role == 3 {
                client.put("busy/claims/ride", json!({"id": 0})).is(201);
                client.delete("busy/claims/ride").is(204);
            } else {
                assert_eq!(client.get("cabs/monitors/quay").ok()["results"], first["results"]);
                client.get("/readyz").ok();
            }
        }
    });
    server.put("cabs/objects/new", json!({"node": 50})).ok();
    let mut seq = first["seq"].as_u64().unwrap();
    loop {
        let event = stream.result();
        assert!(std::mem::replace(&mut seq, event["seq"].as_u64().unwrap()) < seq);
        if ids(&event["results"])[0] == "new" {
            break;
        }
        assert_eq!(event["results"], first["results"]);
    }
}

#[test]
fn a_file_that_is_overwritten_in_place_harms_nothing_and_a_bad_one_changes_nothing() {
    let folder = grid::folder();
    folder.run(&format!("import {MAP} -o city.nearway")).succeeds();
    let server = folder.write("keys", "write old-0123456789abcdef").serve("city.nearway --api-keys keys");
    let with = |key: &str, method, path| {
        server.send(method, path, &[("Authorization", &format!("Bearer {key}-0123456789abcdef"))], "")
    };
    let (before, map) = (with("old", "GET", "/v1/roads").ok(), std::fs::read(folder.path("city.nearway")).unwrap());
    folder.write("city.nearway", &map[..100]).write("keys", "write new-0123456789abcdef");
    with("old", "POST", "/v1/reload").fails(422, "reload_failed", "city.nearway");
    folder.write("city.nearway", &map).write("keys", "nonsense");
    with("old", "POST", "/v1/reload").fails(422, "reload_failed", "keys: line 1");
    assert_eq!(with("old", "GET", "/v1/roads").ok(), before);
}

#[test]
fn sighup_rotates_the_keys() {
    let folder = grid::folder();
    let mut server = folder.write("keys", "write old-0123456789abcdef").serve(&format!("{MAP} --api-keys keys"));
    let old_key = [("Authorization", "Bearer old-0123456789abcdef")];
    server.send("PUT", "cabs", &old_key, "").ok();
    let mut events = Events::open_with(&server, "cabs/events", &old_key);
    folder.write("keys", "read new-0123456789abcdef");
    server.process.signal("HUP");
    server.process.await_log("reloaded");
    assert_eq!(events.read(), None);
    let status = |key: &str, method, path| {
        server.send(method, path, &[("Authorization", &format!("Bearer {key}-0123456789abcdef"))], "").status
    };
    assert_eq!([status("old", "GET", "/v1/status"), status("new", "GET", "/v1/status")], [401, 200]);
    assert_eq!([status("new", "POST", "/v1/reload"), status("new", "GET", "/v1/backup")], [403, 403]);
}

#[test]
fn a_row_that_fits_no_road_is_counted_and_comes_back_with_its_road() {
    let folder = sandbox_with("town.osm", BLOCK);
    let mut server = folder.serve("town.osm");
    server.post("/v1/traffic", json!({"updates": [{"from_node": 3, "to_node": 5, "closed": true}]})).ok();
    folder.write("town.osm", BLOCK.replace("<nd ref=\"5\"/>", "<nd ref=\"1\"/>"));
    assert_eq!(server.post("/v1/reload", Value::Null).ok()["networks"][0]["lost_rows"], 1);
    assert_eq!(server.metric("lost_rows"), 1.0);
    server.process.await_log("WARN");
    folder.write("town.osm", BLOCK);
    assert_eq!(server.post("/v1/reload", Value::Null).ok()["networks"][0]["lost_rows"], 0);
    server.post("/v1/route", json!({"origin": {"node": 1}, "destination": {"node": 5}})).fails(422, "no_route", "");
}

#[test]
fn an_upload_of_traces_that_a_swap_overtakes_teaches_the_new_map() {
    let folder = grid::folder();
    let import = |shards: usize| folder.run(&format!("import {MAP} --shards {shards} -o city.nearway")).succeeds();
    import(6);
    let server = folder.serve("city.nearway");
    let fix =
        |node: usize| format!("cab,{},{},{}\n", 1_700_000_000 + 30 * node, grid::point(node).0, grid::point(node).1);
    let (head, rest) = ("id,time,lat,lon\n", String::from_iter((0..12).map(fix)));
    let mut upload = Connection::open(server.address).unwrap();
    upload.send_head("POST", "/v1/traces", &[("Content-Type", "text/csv")], head.len() + rest.len()).unwrap();
    upload.send(head.as_bytes()).unwrap();
    import(2);
    server.post("/v1/reload", Value::Null).ok();
    upload.send(rest.as_bytes()).unwrap();
    assert_eq!(upload.receive().unwrap().ok()["accepted"], 12);
    assert!(server.get("/v1/learned").ok()["roads"].as_u64() > Some(0));
}
