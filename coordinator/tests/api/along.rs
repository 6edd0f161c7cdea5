//! Objects along a route, and monitors of them.

use nearway_testkit::events::Events;
use nearway_testkit::http::items;
use nearway_testkit::program::{Sandbox, Server};
use serde_json::{Value, json};

use crate::grid;
use crate::support::sandbox_with;

const LADDER: &str = "ladder.csv --shards 3";

/// ```text
///       11          13          Each road takes 10 s, but the spur to 13 takes 15.
///       |           |           Nodes 20 and 21 are an island.
/// 0-----1-----2-----3-----4
///       |                 |
///       5--------6--------7
/// ```
fn ladder() -> Sandbox {
    let roads = [(0, 1), (1, 2), (2, 3), (3, 4), (1, 11), (3, 13), (1, 5), (5, 6), (6, 7), (7, 4), (20, 21)];
    let both_ways = |&(a, b): &(u32, u32)| format!("{a},{b},{0}\n{b},{a},{0}\n", if b == 13 { 15 } else { 10 });
    sandbox_with("ladder.csv", format!("from,to,seconds\n{}", roads.iter().map(both_ways).collect::<String>()))
}

fn with_stops(server: Server) -> Server {
    server.put("fuel", json!({"kind": "places"})).ok();
    let stop = |(id, node): (&str, u32)| json!({"id": id, "node": node, "props": {"diesel": node != 11}});
    server.load("fuel", [("a", 11), ("b", 13), ("c", 6), ("island", 20)].map(stop));
    server
}

fn trip(origin: u32, destination: u32, mut more: Value) -> Value {
    (more["origin"], more["destination"]) = (json!({"node": origin}), json!({"node": destination}));
    more
}

/// Such as `40: a 20, b 30`, with the route's time first.
#[track_caller]
fn summary(answer: &Value) -> String {
    let result = |it: &Value| format!("{} {}", it["id"].as_str().unwrap(), it["detour"].as_f64().unwrap());
    let results: Vec<_> = items(&answer["results"]).iter().map(result).collect();
    format!("{}: {}", answer["route"]["eta"].as_f64().unwrap(), results.join(", "))
}

#[test]
fn both_ranks_are_the_same_by_every_method() {
    let server = with_stops(ladder().serve(LADDER));
    for method in ["auto", "expand", "bne"] {
        let ask = |from, to, mut more: Value| {
            more["method"] = method.into();
            server.post("fuel/along", trip(from, to, more))
        };
        let reply = ask(0, 4, json!({"explain": true})).ok();
        assert_eq!(
            (summary(&reply), &reply["route"]["nodes"]),
            ("40: c 10, a 20, b 30".into(), &json!([0, 1, 2, 3, 4]))
        );
        assert_eq!(reply["explain"]["method"], if method == "auto" { "vtree" } else { method });
        assert_eq!(summary(&ask(0, 4, json!({"rank": "offroute"})).ok()), "40: a 10, b 15, c 20");
        assert_eq!(
            summary(&ask(0, 4, json!({"rank": "offroute", "k": 1, "where": ["diesel.eq.true"]})).ok()),
            "40: b 15"
        );
        assert_eq!(summary(&ask(0, 4, json!({"max_detour": 20, "exclude": ["c"]})).ok()), "40: a 20");
        assert_eq!(summary(&ask(2, 2, json!({"k": 2})).ok()), "0: a 40, b 50");
        ask(0, 21, json!({})).fails(422, "no_route", "no road leads");
    }
}

#[test]
fn bad_queries_are_refused_by_their_field() {
    let server = with_stops(ladder().serve(LADDER));
    server.post("fuel/along", trip(0, 99, json!({}))).fails(422, "unknown_node", "`destination`");
    server.post("fuel/along", json!({"origin": {"node": 0}})).is_invalid("destination");
    server.post("fuel/along", trip(0, 4, json!({"rank": "best"}))).is_invalid("`rank`");
    server.post("fuel/along", trip(0, 4, json!({"max_detour": -1}))).is_invalid("`max_detour`");
    server.post("fuel/along", trip(0, 4, json!({"ttl": 5}))).is_invalid("`ttl`");
    server.post("fuel/along", trip(0, 4, json!({"method": "vtree"}))).fails(422, "method_unavailable", "bne");
    server.post("none/along", trip(0, 4, json!({}))).fails(404, "collection_not_found", "none");
    server.put("fuel/monitors/m", trip(0, 21, json!({}))).fails(422, "no_route", "no road leads");
    server.put("fuel/monitors/m", trip(0, 4, json!({"node": 1}))).is_invalid("node");
    server.get("fuel/monitors/m").fails(404, "not_found", "monitor");
}

#[test]
fn bne_ranks_by_offroute_where_roads_take_another_time_back() {
    let grid = with_stops(grid::serve());
    let by = |method| trip(0, 40, json!({"rank": "offroute", "method": method}));
    let expected = grid.post("fuel/along", by("expand")).ok()["results"].take();
    assert_eq!(grid.post("fuel/along", by("bne")).ok()["results"], expected);
    assert_eq!(grid.put("fuel/monitors/m", by("bne")).ok()["results"], expected);
}

#[test]
fn a_monitor_follows_its_driver_the_objects_and_the_traffic_and_survives_a_restart() {
    let folder = ladder();
    let server = with_stops(folder.serve(LADDER));
    let from = |origin| trip(origin, 4, json!({"rank": "offroute", "k": 2}));
    assert_eq!(summary(&server.put("fuel/monitors/me", from(0)).ok()), "40: a 10, b 15");
    let mut events = Events::open(&server, "fuel/events");
    assert_eq!(summary(&events.result()), "40: a 10, b 15");
    for (origin, answer) in [(2, "20: b 15, a 20"), (5, "30: c 0, a 20"), (1, "30: a 10, b 15")] {
        assert_eq!(summary(&server.put("fuel/monitors/me", from(origin)).ok()), answer);
        assert_eq!(summary(&events.result()), answer);
    }
    server.load("fuel", [json!({"id": "b", "node": 2})]);
    assert_eq!(summary(&events.result()), "30: b 0, a 10");
    let close = |from: u32, to: u32| {
        server.post("/v1/traffic", json!({"updates": [{"from_node": from, "to_node": to, "closed": true}]})).ok()
    };
    close(3, 4);
    assert_eq!(summary(&events.result()), "40: c 0, a 10");
    close(7, 4);
    assert_eq!(events.result()["error"]["code"], "no_route");
    server.delete("/v1/traffic").is(204);
    server.put("fuel/claims/mine", json!({"id": "b", "lease": 600})).is(201);
    while summary(&events.result()) != "30: a 10, c 20" {}
    drop(events);
    server.stop();
    let server = folder.serve(LADDER);
    assert_eq!(summary(&server.get("fuel/monitors/me").ok()), "30: a 10, c 20");
    let nearest = server.put("fuel/monitors/me", json!({"node": 0, "k": 1})).ok();
    assert_eq!((&nearest["route"], &nearest["results"][0]["eta"]), (&Value::Null, &json!(20.0)));
    assert_eq!(summary(&server.put("fuel/monitors/me", trip(4, 0, json!({"k": 1}))).ok()), "40: c 10");
}
