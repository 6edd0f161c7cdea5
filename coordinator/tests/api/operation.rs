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
    assert!(samples.iter().all(|line| line.starts_with("nearway_") || line.starts_with("process_")));
    assert!(!reply.text().contains("secret"));
    for sample in [
        r#"nearway_object_writes_total{outcome="accepted"} 1"#,
        r#"nearway_object_writes_total{outcome="stale"} 1"#,
        r#"nearway_object_writes_total{outcome="rejected"} 2"#,
        r#"nearway_nearest_queries_total 3"#,
        r#"nearway_search_seconds_count{method="vtree"} 3"#,
        r#"nearway_claims_total{outcome="granted"} 1"#,
        r#"nearway_claims_total{outcome="refused"} 1"#,
        r#"nearway_claims_unserved_total 1"#,
        r#"nearway_mailbox_depth{id="5",kind="shard"} 0"#,
        r#"nearway_shard_up{shard="5"} 1"#,
        r#"nearway_panics_total 0"#,
        r#"nearway_request_seconds_count{route="nearest"} 1"#,
        r#"nearway_request_errors_total{code="not_found"} 2"#,
    ] {
        assert!(samples.contains(&sample), "{sample} is not in {}", reply.text());
    }
}

/// The sum of all samples that begin so.
fn total(metrics: &str, series: &str) -> f64 {
    let values = metrics.lines().filter(|line| line.starts_with(series)).filter_map(|line| line.rsplit(' ').next());
    values.map(|value| value.parse::<f64>().unwrap()).sum()
}

#[test]
fn metrics_show_old_fixes_empty_answers_and_the_shard_that_is_asked() {
    let (server, now) = (grid::serve(), std::time::UNIX_EPOCH.elapsed().unwrap().as_secs());
    server.put("cabs", json!({})).ok();
    server.put("depots", json!({"kind": "places"})).ok();
    server.nearest("cabs", "node=1");
    let fix = |id: &str, age: u64| json!({"id": id, "node": 1, "time": now - age});
    // Neither a stale fix, nor a change of props, nor a place has an age.
    let rows = json!([fix("a", 2000), fix("b", 2000), fix("a", 3000), {"id": "b", "props": {"seats": 4}}]);
    server.post("cabs/objects", rows).ok();
    server.load("depots", [fix("a", 2000)]);
    server.nearest("depots", "node=1&k=2");
    for method in ["auto", "expand"].repeat(20) {
        server.nearest("cabs", &format!("node=1&k=1&max_eta=1&method={method}"));
    }
    let reply = server.get("/metrics");
    let total = |series: &str| total(reply.text(), series);
    let found = ["none", "some", "all"].map(|it| total(&format!("nearway_nearest_results_total{{found=\"{it}\"}}")));
    assert_eq!(found, [1.0, 1.0, 40.0]);
    for (name, counts) in [("fix", 2.0..=2.0), ("result", 1.0..=40.0)] {
        let up_to = |seconds: u32| total(&format!("nearway_{name}_age_seconds_bucket{{le=\"{seconds}\"}}"));
        assert!(up_to(1800) == 0.0 && counts.contains(&up_to(3600)), "{}", reply.text());
    }
    let of_shard = |name: &str, shard: u32| total(&format!("nearway_shard_{name}_total{{shard=\"{shard}\"}}"));
    let hot: Vec<_> = (0..6).filter(|&shard| of_shard("searches", shard) >= 42.0).collect();
    assert!(hot.len() == 1 && of_shard("busy_seconds", hot[0]) > 0.0, "{}", reply.text());
    // Each `expand` goes through the mailbox.
    assert!(total("nearway_wait_seconds_count{queue=\"shard\"}") >= 20.0);
    assert!(["process_cpu_seconds_total", "process_open_fds", "process_start"].map(total).iter().all(|&it| it > 0.0));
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
