//! Monitors and their events.
//!
//! That something sends no event is shown without a clock: the next event must be that of a later change.

use nearway_testkit::events::Events;
use nearway_testkit::http::{Client, ids, items, millis};
use nearway_testkit::program::{Sandbox, Server};
use nearway_testkit::wait::{eventually, wait_until};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::grid;
use crate::support::sandbox_with;

const METHODS: [&str; 3] = ["auto", "ima", "gma"];
const STREET: &str = "street.csv --shards 3";

/// Nodes 0 to 20 in a row, 10 s apart both ways.
fn street() -> Sandbox {
    let roads: String = (0..20).map(|node| format!("{node},{0},10\n{0},{node},10\n", node + 1)).collect();
    sandbox_with("street.csv", format!("from,to,seconds\n{roads}"))
}

/// The cabs `a`, `b` and `c`, which are 25, 95 and 185 s from node 0.
fn with_cabs(server: Server) -> Server {
    [("a", 25.0), ("b", 95.0), ("c", 185.0)].into_iter().for_each(|(id, seconds)| drive(&server, id, seconds));
    server
}

/// Puts a cab so many seconds from node 0.
fn drive(client: &Client, id: &str, seconds: f64) {
    let from = (seconds / 10.0) as u32;
    let fix = json!({"id": id, "from_node": from, "to_node": from + 1, "fraction": seconds / 10.0 - f64::from(from)});
    client.load("cabs", [fix]);
}

/// Such as `a 25, b 95`.
#[track_caller]
fn summary(answer: &Value) -> String {
    assert!(answer["results"].is_array(), "{answer}");
    let summary = |result: &Value| format!("{} {}", result["id"].as_str().unwrap(), result["eta"].as_f64().unwrap());
    items(&answer["results"]).iter().map(summary).collect::<Vec<_>>().join(", ")
}

fn seq(answer: &Value) -> u64 {
    answer["seq"].as_u64().unwrap()
}

fn await_answer(client: &Client, id: &str, expected: &str) -> Value {
    eventually(|| Some(client.get(&format!("cabs/monitors/{id}")).ok()).filter(|answer| summary(answer) == expected))
}

/// For each method: the cabs, the monitor `m` of the two nearest to node 0, and its stream after the first event.
fn watched(fields: Value) -> impl Iterator<Item = (Server, Events)> {
    ["ima", "gma"].into_iter().map(move |method| {
        let (server, mut body) = (with_cabs(street().serve(STREET)), fields.clone());
        (body["node"], body["k"], body["method"]) = (0.into(), 2.into(), method.into());
        let reply = server.put("cabs/monitors/m", body).ok();
        let mut events = Events::open(&server, "cabs/events?monitor=m");
        assert_eq!((summary(&reply).as_str(), &events.result()), ("a 25, b 95", &reply));
        (server, events)
    })
}

#[test]
fn a_monitor_answers_as_a_nearest_query_does_wherever_it_is_moved_until_it_is_deleted() {
    let server = grid::serve();
    let cab = |node: usize| json!({"id": format!("cab-{node}"), "node": node, "props": {"seats": node % 3}});
    server.load("cabs", (0..grid::NODES).step_by(7).map(cab));
    for method in METHODS {
        let (path, mut seqs) = (format!("cabs/monitors/{method}"), Vec::new());
        for node in [5, 6, 140, 77] {
            let body = json!({"node": node, "k": 4, "where": ["seats.gt.0"], "method": method, "include": "route"});
            let reply = server.put(&path, body).ok();
            let nearest = server.nearest("cabs", &format!("node={node}&k=4&where=seats.gt.0&include=route"));
            assert_eq!((&reply["monitor"], &reply["results"]), (&json!(method), &nearest));
            let from = ids(&nearest)[3].strip_prefix("cab-").unwrap().parse().unwrap();
            assert_eq!(millis(&nearest[3]["eta"]), grid::time(from, node));
            assert_eq!(server.get(&path).ok(), reply);
            seqs.push(seq(&reply));
        }
        assert!(seqs[0] == 1 && seqs.is_sorted_by(|a, b| a < b), "{seqs:?}");
        let explain =
            server.put(&path, json!({"node": 5, "k": 99, "method": method, "explain": true})).ok()["explain"].take();
        assert!((method == "auto" || explain["method"] == method) && explain["shards"] == 6, "{explain}");
        server.delete(&path).is(204);
        server.get(&path).fails(404, "not_found", method);
        server.delete(&path).fails(404, "not_found", method);
    }
}

#[test]
fn an_event_comes_for_new_members_a_new_order_or_a_time_that_has_drifted_by_min_change() {
    for (server, mut events) in watched(json!({"min_change": 5})) {
        let steps = [
            ("c", 150.0, "a 25, b 95", false),
            ("a", 28.0, "a 28, b 95", false),
            ("a", 29.999, "a 29.999, b 95", false),
            ("a", 30.0, "a 30, b 95", true),
            ("c", 94.0, "a 30, c 94", true),
            ("c", 31.0, "a 30, c 31", true),
            ("a", 30.0, "a 30, c 31", false),
            ("c", 29.0, "c 29, a 30", true),
        ];
        let mut last = 1;
        for (cab, seconds, expected, is_sent) in steps {
            drive(&server, cab, seconds);
            let answer = await_answer(&server, "m", expected);
            assert_eq!(seq(&answer) > last, is_sent, "{answer}");
            if is_sent {
                assert_eq!(events.result(), answer);
            }
            last = seq(&answer);
        }
    }
}

#[test]
fn min_change_is_a_second_unless_given_and_with_0_only_a_real_change_is_sent() {
    for (fields, unsent, sent) in [(json!({}), 25.999, 26.0), (json!({"min_change": 0}), 25.0, 25.001)] {
        for (server, mut events) in watched(fields) {
            drive(&server, "a", unsent);
            // The second monitor shows when a tick has seen that fix.
            server.put("cabs/monitors/far", json!({"node": 20, "k": 1})).ok();
            drive(&server, "c", 195.0);
            await_answer(&server, "far", "c 5");
            await_answer(&server, "m", &format!("a {unsent}, b 95"));
            drive(&server, "a", sent);
            assert_eq!(summary(&events.result()), format!("a {sent}, b 95"));
        }
    }
}

#[test]
fn claims_and_the_ends_of_leases_and_of_objects_show() {
    for (server, mut events) in watched(json!({})) {
        server.put("cabs/claims/ride", json!({"id": "a", "lease": 3600})).is(201);
        assert_eq!(summary(&events.result()), "b 95, c 185");
        server.patch("cabs/claims/ride", json!({"lease": 0.2})).ok();
        assert_eq!(summary(&events.result()), "a 25, b 95");
        server.delete("cabs/objects/b").is(204);
        assert_eq!(summary(&events.result()), "a 25, c 185");
        server.patch("cabs/objects/c", json!({"next": {"node": 1, "delay": 2}})).ok();
        assert_eq!(summary(&events.result()), "c 12, a 25");
        server.put("cabs", json!({"ttl": 1})).ok();
        while !summary(&events.result()).is_empty() {}
    }
}

#[test]
fn traffic_shows_and_so_does_its_end() {
    for (server, mut events) in watched(json!({})) {
        let update =
            |query: &str, row: Value| server.post(&format!("/v1/traffic?{query}"), json!({"updates": [row]})).ok();
        update("", json!({"from_node": 9, "to_node": 8, "seconds": 40}));
        assert_eq!(summary(&events.result()), "a 25, b 125");
        let closure = json!({"from_node": 8, "to_node": 7, "closed": true});
        update("layer=works", closure.clone());
        assert_eq!(summary(&events.result()), "a 25");
        update("layer=works&ttl=0.2", closure);
        assert_eq!(summary(&events.result()), "a 25, b 125");
        server.delete("/v1/traffic").is(204);
        assert_eq!(summary(&events.result()), "a 25, b 95");
    }
}

#[test]
fn a_monitor_by_coordinates_leaves_its_road_while_that_is_closed() {
    let server = grid::serve();
    server.load("cabs", [json!({"id": "a", "node": 30})]);
    server.put("cabs", json!({"snap_radius": 30})).ok();
    let close = |[from, to]: [usize; 2]| {
        let rows = [(from, to), (to, from)].map(|(from, to)| json!({"from_node": from, "to_node": to, "closed": true}));
        server.post("/v1/traffic", json!({"updates": rows})).ok();
    };
    for method in METHODS {
        // On the road from 0 to 1, 17 m from that from 0 to 12.
        let first = server.put("cabs/monitors/m", json!({"lat": 41.1, "lon": -8.5998, "method": method})).ok();
        let mut events = Events::open(&server, "cabs/events");
        assert_eq!(events.result(), first);
        close([0, 1]);
        let expected = server.nearest("cabs", "lat=41.1&lon=-8.5998");
        assert_ne!(expected, first["results"]);
        // It moves before its shard has the closure, so it never stands on the closed road.
        wait_until(|| {
            let event = events.result();
            assert_eq!(event["results"][0]["id"], "a", "{event}");
            event["results"] == expected
        });
        close([0, grid::SIDE]);
        wait_until(|| events.result()["error"]["code"] == "off_road");
        server.delete("/v1/traffic").is(204);
        wait_until(|| events.result()["results"] == first["results"]);
    }
}

#[test]
fn a_stream_begins_with_the_present_answers_of_the_monitors_that_it_names_or_of_all() {
    let server = with_cabs(street().serve(STREET));
    for (id, node) in [("west", 0), ("middle", 10), ("east", 20)] {
        server.put(&format!("cabs/monitors/{id}"), json!({"node": node, "k": 1})).ok();
    }
    server.put("vans", json!({})).ok();
    let first = |events: &mut Events, count| {
        let mut answers: Vec<_> = (0..count).map(|_| summary(&events.result())).collect();
        answers.sort();
        answers
    };
    let mut all = Events::open(&server, "cabs/events");
    assert_eq!(first(&mut all, 3), ["a 25", "b 5", "c 15"]);
    drive(&server, "a", 12.0);
    assert_eq!(summary(&all.result()), "a 12");

    let mut named = Events::open(&server, "cabs/events?monitor=west&monitor=east");
    assert_eq!(first(&mut named, 2), ["a 12", "c 15"]);
    server.put("vans/monitors/west", json!({"node": 0})).ok();
    server.put("cabs/monitors/new", json!({"node": 9, "k": 1})).ok();
    assert_eq!(all.result()["monitor"], "new");
    drive(&server, "c", 198.0);
    assert_eq!([summary(&all.result()), summary(&named.result())], ["c 2", "c 2"]);
}

#[test]
fn a_stream_begins_with_all_answers_even_if_they_fill_several_messages() {
    let server = street().serve("street.csv --shards 1");
    server.load("cabs", (0..500).map(|cab| json!({"id": cab.to_string(), "node": cab % 20})));
    (0..40).for_each(|id| _ = server.put(&format!("cabs/monitors/{id}"), json!({"node": 0, "k": 500})).ok());
    let mut events = Events::open(&server, "cabs/events");
    let answers: Vec<Value> = (0..40).map(|_| events.result()).collect();
    assert!(answers.iter().all(|answer| items(&answer["results"]).len() == 500));
    assert!((0..40).all(|id| answers.iter().any(|answer| answer["monitor"] == id.to_string().as_str())));
}

#[test]
fn a_stream_tells_of_each_end_and_closes_only_with_its_collection() {
    let server = with_cabs(street().serve(STREET));
    let mut events = Events::open(&server, "cabs/events?monitor=m");
    assert_eq!(events.end(), "m");
    let mut put = |ttl: f64, node: u32| {
        let reply = server.put("cabs/monitors/m", json!({"node": node, "ttl": ttl})).ok();
        assert_eq!(events.result(), reply);
    };
    put(0.0, 0);
    put(3600.0, 20);
    server.delete("cabs/monitors/m").is(204);
    assert_eq!(events.end(), "m");

    server.put("cabs/monitors/m", json!({"node": 0})).ok();
    assert_eq!(summary(&events.result()), "a 25, b 95, c 185");
    server.put("cabs/monitors/m", json!({"node": 0, "ttl": 0.2})).ok();
    while events.read().unwrap().0 != "end" {}
    server.get("cabs/monitors/m").is(404);

    let mut all = Events::open(&server, "cabs/events");
    for (id, node) in [("x", 0), ("y", 20)] {
        server.put(&format!("cabs/monitors/{id}"), json!({"node": node})).ok();
        assert_eq!(all.result()["monitor"], id);
    }
    server.delete("/v1/collections/cabs").is(204);
    let mut ended = [all.end(), all.end()];
    ended.sort();
    assert_eq!((ended, all.read()), (["x", "y"].map(String::from), None));
    while let Some((name, _)) = events.read() {
        assert_eq!(name, "end");
    }
    server.put("cabs", json!({})).ok();
    server.get("cabs/monitors/x").fails(404, "not_found", "x");
}

#[test]
fn sigterm_ends_the_streams_and_monitors_outlive_it_and_a_kill_with_a_growing_seq() {
    let folder = street();
    let server = with_cabs(folder.serve(STREET));
    server.put("cabs/monitors/gone", json!({"node": 1})).ok();
    server.delete("cabs/monitors/gone").is(204);
    server.put("cabs/monitors/m", json!({"node": 20})).ok();
    server.put("cabs/monitors/m", json!({"node": 0, "k": 1, "exclude": ["a"]})).ok();
    let follow = |server: &Server, last: u64, from: f64, to: f64| {
        let mut events = Events::open(server, "cabs/events");
        let present = events.result();
        drive(server, "b", to);
        let changed = events.result();
        assert_eq!([summary(&present), summary(&changed)], [format!("b {from}"), format!("b {to}")]);
        assert!(last <= seq(&present) && seq(&present) < seq(&changed), "{last} {present} {changed}");
        server.get("cabs/monitors/gone").is(404);
        (events, seq(&changed))
    };
    let (mut events, last) = follow(&server, 2, 95.0, 85.0);
    server.stop();
    assert_eq!(events.read(), None);
    let (_, last) = follow(&folder.serve("street.csv --shards 2"), last, 85.0, 75.0);
    follow(&folder.serve(STREET), last, 75.0, 65.0);
}

#[test]
fn any_id_stays_within_one_event() {
    let server = street().serve(STREET);
    for id in ["two\n\nevent: end\ndata: {}", "cr\rlf\r\n", ": é/🚕\u{2028}\0 &monitor=+%"] {
        let encoded = utf8_percent_encode(id, NON_ALPHANUMERIC);
        server.load("cabs", [json!({"id": id, "node": 4, "props": {"note": id}})]);
        let reply = server.put(&format!("cabs/monitors/{encoded}"), json!({"node": 3})).ok();
        assert!(reply["monitor"] == id && ids(&reply["results"]).contains(&id), "{reply}");
        let mut events = Events::open(&server, &format!("cabs/events?monitor={encoded}"));
        assert_eq!(events.result(), reply);
        server.delete(&format!("cabs/monitors/{encoded}")).is(204);
        assert_eq!(events.end(), id);
    }
}

#[test]
fn a_bad_request_is_named_and_leaves_the_monitor_as_it_was() {
    let server = with_cabs(street().serve(STREET));
    let first = server.put("cabs/monitors/m", json!({"node": 0})).ok();
    let bad = [
        ("k", json!(0)),
        ("k", json!(1001)),
        ("min_change", json!(-1)),
        ("min_change", json!("soon")),
        ("ttl", json!(-1)),
        ("method", json!("psychic")),
        ("where", json!(["seats"])),
        ("depart_at", json!(0)),
        ("colour", json!("red")),
    ];
    for (name, value) in bad {
        server.put("cabs/monitors/m", json!({"node": 5, name: value})).is_invalid(name);
    }
    server.put("cabs/monitors/m", json!({"k": 1})).is_invalid("node");
    server.put("cabs/monitors/m", json!({"node": 99})).fails(422, "unknown_node", "99");
    server.put("cabs/monitors/m", json!({"node": 5, "method": "vtree"})).fails(422, "method_unavailable", "ima");
    server.put(&format!("cabs/monitors/{}", "m".repeat(129)), json!({"node": 5})).is_invalid("128");
    server.get("cabs/events?monitors=m").is_invalid("monitors");
    server.put("vans/monitors/m", json!({"node": 5})).fails(404, "collection_not_found", "vans");
    server.get("vans/events").fails(404, "collection_not_found", "vans");
    assert_eq!(server.get("cabs/monitors/m").ok(), first);
}

#[test]
fn a_reader_that_stalls_holds_nobody_up_and_then_skips_to_the_latest_answer() {
    const MOVES: u32 = 60;
    let server = with_cabs(street().serve(STREET));
    // Each event has a megabyte, so that the buffers of the connection are soon full.
    server.load(
        "cabs",
        (0..250).map(|n| json!({"id": format!("z{n}"), "node": 20, "props": {"cargo": "x".repeat(4000)}})),
    );
    server.put("cabs/monitors/m", json!({"node": 0, "k": 1000})).ok();
    let [mut stalled, mut fast] = [(); 2].map(|()| Events::open(&server, "cabs/events"));
    let mut latest = fast.result();
    for seconds in 30..30 + MOVES {
        drive(&server, "a", seconds.into());
        latest = fast.result();
        assert_eq!(millis(&latest["results"][0]["eta"]), seconds * 1000);
    }
    let mut seen = vec![stalled.result()];
    while seen.last() != Some(&latest) {
        seen.push(stalled.result());
    }
    assert!(seen.len() < MOVES as usize && seen.is_sorted_by(|a, b| seq(a) < seq(b)), "{} events", seen.len());
}
