//! What an operator sees: health, status and metrics.

use nearway_testkit::http::items;
use serde_json::json;

use crate::grid::{self, NODES};

#[test]
fn a_running_server_is_healthy_and_ready_by_get_and_by_head() {
    let server = grid::serve();
    for path in ["/healthz", "/readyz"] {
        let (head, get) = (server.send("HEAD", path, &[], ""), server.get(path));
        assert_eq!((head.status, get.status), (200, 200));
        assert_eq!(head.header("content-length"), Some(get.bytes.len().to_string().as_str()));
    }
}

#[test]
fn the_status_describes_the_map_and_counts_each_object_in_one_shard() {
    let server = grid::serve();
    for shift in [0, 50] {
        server.load("cabs", (0..NODES).map(|id| json!({"id": id, "node": (id + shift) % NODES})));
    }
    let status = server.get("/v1/status").ok();
    assert_eq!((&status["version"], &status["off_road"]), (&json!(env!("CARGO_PKG_VERSION")), &json!(0)));
    assert_eq!(status["map"]["nodes"], NODES + 2);
    assert_eq!(status["map"]["bounds"], json!([-8.6, 41.1, -8.589, 41.112]));
    let shards = items(&status["shards"]);
    assert!(shards.iter().map(|shard| shard["id"].as_u64().unwrap()).eq(0..6));
    assert_eq!(shards.iter().map(|shard| shard["objects"].as_u64().unwrap()).sum::<u64>(), NODES as u64);
}

#[test]
fn metrics_count_what_happened_and_hold_no_name_of_a_user() {
    let server = grid::serve();
    let rows = json!([{"id": "secret", "node": 1}, {"id": "secret", "node": 2, "time": 0}, {}, {}]);
    server.post("secret/objects", rows).ok();
    server.post("secret/nearest", json!({"queries": [{"node": 1}, {"node": 2}]})).ok();
    server.nearest("secret", "node=1");
    ["a", "a", "b"].iter().for_each(|key| _ = server.put(&format!("secret/claims/{key}"), json!({"node": 1})));
    server.post("secret/assignments", json!({"requests": [{"key": "a", "node": 1}], "claim": true})).ok();
    server.patch("secret/objects/absent", json!({"node": 1})).is(404);
    server.get("/secret").is(404);
    let reply = server.get("/metrics");
    let samples: Vec<_> = reply.text().lines().filter(|line| !line.starts_with('#')).collect();
    assert!(samples.iter().all(|line| line.starts_with("nearway_") && !line.contains("secret")));
    for sample in [
        r#"nearway_object_writes_total{outcome="accepted"} 1"#,
        r#"nearway_object_writes_total{outcome="stale"} 1"#,
        r#"nearway_object_writes_total{outcome="rejected"} 2"#,
        r#"nearway_nearest_queries_total 3"#,
        r#"nearway_search_seconds_count{method="vtree"} 3"#,
        r#"nearway_claims_total{outcome="granted"} 1"#,
        r#"nearway_claims_total{outcome="refused"} 1"#,
        r#"nearway_mailbox_depth{id="5",kind="shard"} 0"#,
        r#"nearway_shard_up{shard="5"} 1"#,
        r#"nearway_panics_total 0"#,
        r#"nearway_request_seconds_count{route="nearest"} 1"#,
        r#"nearway_request_errors_total{code="not_found"} 2"#,
    ] {
        assert!(samples.contains(&sample), "{sample} is not in {}", reply.text());
    }
}

#[test]
fn the_openapi_document_explains_every_operation_and_parameter_and_has_every_schema_that_it_names() {
    let reply = grid::serve().get("/openapi.json");
    let (text, document) = (reply.text().to_owned(), reply.ok());
    let paths = document["paths"].as_object().unwrap();
    for operation in paths.values().flat_map(|path| path.as_object().unwrap().values()) {
        let statuses = operation["responses"].as_object().unwrap();
        assert!(operation["summary"].is_string() && statuses.keys().any(|it| it.starts_with('2')), "{operation}");
        assert_eq!(statuses.contains_key("401"), operation["security"] != json!([]), "{operation}");
        for parameter in operation["parameters"].as_array().into_iter().flatten() {
            assert!(parameter["description"].is_string(), "{parameter}");
        }
    }
    for reference in text.split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer}");
    }
    let origin = &document["components"]["schemas"]["Trip"]["properties"]["origin"];
    assert_eq!(origin["$ref"], "#/components/schemas/Waypoint");
    let k = &document["components"]["schemas"]["NearestQuery"]["properties"]["k"];
    assert_eq!((&k["minimum"], &k["maximum"]), (&json!(1), &json!(1000)));
}
