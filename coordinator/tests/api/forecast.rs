//! Profiles and departure times.

use nearway_testkit::http::{Client, Connection, Reply, assert_error, ids, items};
use nearway_testkit::program::{Sandbox, Server};
use serde_json::{Value, json};

use crate::grid;
use crate::support::{gzip, sandbox_with};

const FORK: &str = "fork.csv --shards 2 --timezone America/New_York";
/// By the hour: the road from 1 to 2 is jammed at eight.
const RUSH: &str = "1,2,60,60,60,60,60,60,60,60,660,60,60,60,60,60,60,60,60,60,60,60,60,60,60,60\n";

/// ```text
/// 2 --60 s-- 1 --120 s-- 3 --60 s-- 4
/// ```
fn fork() -> Sandbox {
    sandbox_with("fork.csv", "from,to,seconds\n1,2,60\n2,1,60\n1,3,120\n3,1,120\n3,4,60\n4,3,60\n")
}

fn with_clinics(server: Server) -> Server {
    server.put("clinics", json!({"kind": "places"})).ok();
    server.load("clinics", [json!({"id": "west", "node": 2}), json!({"id": "east", "node": 3})]);
    server
}

fn upload(client: &Client, options: &str, body: impl AsRef<[u8]>) -> Reply {
    client.send("PUT", &format!("/v1/profiles?{options}"), &[("content-type", "text/csv")], body)
}

/// The seconds from node 1 to node 2.
fn west(client: &Client, when: &str) -> Value {
    client.post("/v1/route", json!({"origin": {"node": 1}, "destination": {"node": 2}, "depart_at": when})).ok()["eta"]
        .take()
}

#[test]
fn the_nearest_place_depends_on_the_hour_and_profiles_survive_a_restart() {
    let folder = fork();
    let server = with_clinics(folder.serve(FORK));
    assert_eq!(upload(&server, "unit=seconds", RUSH).ok()["accepted"], 1);
    server.post("/v1/traffic", json!({"updates": [{"from_node": 1, "to_node": 3, "closed": true}]})).ok();
    server.stop();
    let server = folder.serve(FORK);
    for method in ["auto", "cells", "expand"] {
        let at =
            |when: &str| server.nearest("clinics", &format!("node=1&method={method}&depart_at={when}&traffic=ignore"));
        assert_eq!(ids(&at("2027-01-12T07:00")), ["west", "east"]);
        let rush = at("2027-01-12T13:30:00Z");
        assert_eq!(
            (ids(&rush), &rush[0]["eta"], &rush[1]["eta"]),
            (vec!["east", "west"], &json!(120.0), &json!(360.0))
        );
    }
    assert_eq!(items(&server.nearest("clinics", "node=1")).iter().map(|it| &it["eta"]).collect::<Vec<_>>(), [60.0]);
    assert_eq!(
        [west(&server, "2027-07-13T12:00:00Z"), west(&server, "1799758800")],
        [660.0, 660.0],
        "summer and winter"
    );
    server.delete("/v1/profiles").is(204);
    assert_eq!(west(&server, "2027-01-12T08:00"), 60.0);
}

#[test]
fn a_week_begins_on_sunday_and_a_trip_meets_the_change_of_the_clocks() {
    let server = fork().serve(FORK);
    let row = |road: &str, peak: usize| {
        format!("{road}{}\n", (0..168).map(|hour| if hour == peak { ",600" } else { ",120" }).collect::<String>())
    };
    upload(&server, "unit=seconds", row("1,2", 0) + &row("3,4", 3)).ok();
    assert_eq!(
        ["2027-01-09T23:30", "2027-01-10T00:00", "2027-01-11T00:00"].map(|at| west(&server, at)),
        [360.0, 600.0, 120.0]
    );
    let trip = |when| json!({"origin": {"node": 1}, "destination": {"node": 4}, "depart_at": when});
    let eta = |when| server.post("/v1/route", trip(when)).ok()["eta"].take();
    assert_eq!(
        [eta("2027-03-07T01:58"), eta("2027-03-14T01:58")],
        [240.0, 720.0],
        "it gets to node 3 at two, or at three"
    );
    server.post("/v1/route", trip("2027-03-14T02:30")).is_invalid("`depart_at`: `2027-03-14T02:30` does not exist");
    upload(&server, "unit=seconds&period=day", row("1,2", 0)).ok();
    assert_eq!(west(&server, "2027-01-11T00:00"), 600.0);
}

#[test]
fn vehicles_are_assigned_by_their_drives_at_that_time() {
    let server = fork().serve(FORK);
    upload(&server, "unit=seconds", RUSH.replace("1,2,", "2,1,")).ok();
    let busy = json!({"id": "busy", "node": 4, "next": {"node": 2, "delay": 3600}});
    server.load("cabs", [json!({"id": "near", "node": 2}), json!({"id": "far", "node": 4}), busy]);
    let reply = server.get("cabs/nearest?node=1&depart_at=2027-01-12T07:00&explain=true").ok();
    assert_eq!((&reply["results"][2]["eta"], &reply["explain"]["method"]), (&json!(3600.0 + 660.0), &json!("astar")));
    let assign = |request: Value| {
        server.post("cabs/assignments", json!({"depart_at": "2027-01-12T08:00", "requests": [request]})).ok()
    };
    assert_eq!(assign(json!({"key": "a", "node": 1}))["assignments"], json!([{"key": "a", "id": "far", "eta": 180.0}]));
    assert_eq!(assign(json!({"key": "a", "node": 1, "depart_at": "2027-01-12T03:00"}))["assignments"][0]["id"], "near");
    for (query, cause) in [
        ("method=cells", "`depart_at`"),
        ("method=cells&depart_at=2027-01-12", "places"),
        ("method=vtree&depart_at=2027-01-12", "live"),
        ("method=bne", "nearest query"),
    ] {
        server.get(&format!("cabs/nearest?node=1&{query}")).fails(422, "method_unavailable", cause);
    }
    server.put("cabs/monitors/m", json!({"node": 1, "depart_at": "2027-01-12"})).is_invalid("depart_at");
}

#[test]
fn speeds_become_times_by_the_length_of_the_road_and_a_closure_that_is_ignored_is_snapped_to() {
    let server = grid::serve();
    let ((lat, lon), north) = (grid::point(0), grid::SIDE);
    upload(&server, "", format!("from_node;to_node;a;b\n0;{north};400,3;400,3\n")).ok();
    server.load("cabs", [json!({"id": "cab", "node": 0})]);
    server.send("POST", "/v1/traffic", &[], format!("0,{north},0\n{north},0,0\n")).ok();
    let found = server
        .nearest("cabs", &format!("lat={}&lon={lon}&depart_at=2027-01-12&traffic=ignore&include=route", lat + 0.0005));
    assert_eq!(found[0]["eta"], 0.5, "{found}");
    assert_eq!(items(&found[0]["geometry"]["coordinates"]).len(), 2);
}

#[test]
fn bad_rows_are_named_and_a_body_that_cannot_be_read_changes_nothing() {
    let server = fork().serve(FORK);
    let rows = "3,4,9\n1,2,7,7\n1,3,0,5\n2,1,5,-5\n1,4,5,5\n3,1,5,x\n4,3,5,5\n3,4,5,5,5\n9,1,5,5\n3,4\n";
    let reply = upload(&server, "unit=seconds", gzip(rows.as_bytes())).ok();
    assert_eq!((&reply["accepted"], &reply["rejected"]), (&json!(2), &json!(8)));
    let [invalid, unknown] = ["invalid_request", "unknown_road"];
    let expected = [
        (1, invalid, "has 1 values, and the others have 2"),
        (3, invalid, "from 0.001"),
        (4, invalid, "-5"),
        (5, unknown, "no road joins"),
        (6, invalid, "not a finite number"),
        (8, invalid, "has 3 values"),
        (9, unknown, "node 9"),
        (10, invalid, "no values"),
    ];
    for (error, (row, code, cause)) in items(&reply["errors"]).iter().zip(expected) {
        assert_eq!(error["row"], row);
        assert_error(error, code, cause);
    }
    // Long enough for some pieces to be stored before the fault shows.
    let long = (0..40_000).map(|n| format!("1,2,{}.001,1,{n}.5\n", n % 80_000 + 1)).collect::<String>();
    let packed = gzip(long.as_bytes());
    upload(&server, "unit=seconds", &packed[..packed.len() - 9]).is_invalid("not whole gzip");
    let mut cut_off = Connection::open(server.address).unwrap();
    cut_off.send_head("PUT", "/v1/profiles?unit=seconds", &[], long.len() + 1).unwrap();
    cut_off.send(long.as_bytes()).unwrap();
    drop(cut_off);
    upload(&server, "unit=seconds", "1,4,5\n").is_invalid("no row is good");
    upload(&server, "unit=seconds", r#"{"updates": []}"#).is_invalid("no row is good");
    upload(&server, "unit=seconds", RUSH.trim().repeat(3)).is_invalid("all on one line");
    upload(&server, "", RUSH).is_invalid("unit=seconds");
    upload(&server, "unit=mph", RUSH).is_invalid("`unit`");
    let mut huge = Connection::open(server.address).unwrap();
    huge.send_head("PUT", "/v1/profiles?unit=seconds", &[], (64 << 30) + 1).unwrap();
    huge.receive().unwrap().fails(413, "too_large", "65536 MiB");
    assert_eq!(west(&server, "2027-01-12"), 7.0);
}

#[test]
fn an_empty_body_drops_the_profiles() {
    let server = fork().serve(FORK);
    upload(&server, "unit=seconds", format!("1,2{}\n", ",8".repeat(50))).ok();
    upload(&server, "unit=seconds", "1,2,7").ok();
    assert_eq!(west(&server, "2027-01-12"), 7.0);
    assert_eq!(upload(&server, "unit=seconds", "\n").ok()["accepted"], 0);
    assert_eq!(west(&server, "2027-01-12"), 60.0);
}

#[test]
fn closures_count_for_the_departures_in_their_span_and_jams_for_the_next_minutes() {
    let server = fork().serve(FORK);
    let now = jiff::Timestamp::now().as_second();
    let trip = |after: i64| json!({"origin": {"node": 1}, "destination": {"node": 2}, "depart_at": now + after});
    let post = |options: &str, row: Value| server.post(&format!("/v1/traffic?{options}"), json!({"updates": [row]}));
    post("", json!({"from_node": 1, "to_node": 2, "seconds": 200})).ok();
    let closure = json!({"from_node": 1, "to_node": 2, "closed": true});
    post(&format!("from={}&ttl=3600", now + 86_400), closure.clone()).ok();
    let listed = server.get("/v1/traffic").ok()["segments"].take();
    let from = jiff::Timestamp::from_second(now + 86_400).unwrap().to_string();
    assert_eq!(
        [&listed[0]["from"], &listed[1]["from"], &listed[1]["seconds"]],
        [&json!(from), &json!(null), &json!(200.0)]
    );
    assert_eq!(
        [600, 3600, 90_060].map(|after| server.post("/v1/route", trip(after)).ok()["eta"].take()),
        [200.0, 60.0, 60.0]
    );
    server.post("/v1/route", trip(86_460)).fails(422, "no_route", "");
    assert_eq!(server.post("/v1/route?traffic=ignore", trip(86_460)).ok()["eta"], 60.0);
    post("from=soon", closure).is_invalid("`from`");
    with_clinics(server).get("clinics/nearest?node=1&traffic=ignore").is_invalid("`depart_at`");
}

#[test]
fn profiles_count_for_now_only_if_they_were_put_so_and_rows_come_first() {
    let folder = fork();
    let server = with_clinics(folder.serve(FORK));
    let now = |server: &Server| server.nearest("clinics", "node=1&only=west")[0]["eta"].take();
    upload(&server, "unit=seconds", "1,2,90").ok();
    assert_eq!(now(&server), 60.0);
    upload(&server, "unit=seconds&now=true", "1,2,90").ok();
    server.stop();
    let server = folder.serve(FORK);
    assert_eq!(now(&server), 90.0);
    for (row, eta) in [
        (json!({"from_node": 1, "to_node": 2, "seconds": 7}), 7.0),
        (json!({"from_node": 1, "to_node": 2, "closed": false}), 90.0),
    ] {
        server.post("/v1/traffic", json!({"updates": [row]})).ok();
        assert_eq!(now(&server), eta);
    }
    server.delete("/v1/profiles").is(204);
    assert_eq!(now(&server), 60.0);
}

#[test]
fn each_leg_of_a_route_departs_when_the_one_before_it_arrives() {
    let server = fork().serve(FORK);
    upload(&server, "unit=seconds", RUSH).ok();
    let trip = json!({"origin": {"node": 4}, "via": [{"node": 1}], "destination": {"node": 2}, "depart_at": "2027-01-12T07:57"});
    assert_eq!(server.post("/v1/route", trip).ok()["legs"], json!([{"eta": 180.0}, {"eta": 660.0}]));
}
