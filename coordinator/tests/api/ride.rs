//! What a ride needs after its offer: countdowns, silent cars, priorities, reasons and listings.

use nearway_map::Timestamp;
use nearway_testkit::events::Events;
use nearway_testkit::http::{Client, ids, items, millis};
use nearway_testkit::wait::wait_until;
use serde_json::{Value, json};

use crate::grid::{self, ISLAND, MAP};

fn in_seconds(seconds: i64) -> f64 {
    (Timestamp::now().0 / 1000 + seconds) as f64
}

/// All items of a listing, two to a page.
pub fn paged(server: &Client, path: &str, field: &str) -> Vec<Value> {
    let (mut all, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = server.get(&format!("{path}?limit=2&cursor={cursor}")).ok();
        all.extend_from_slice(items(&page[field]));
        let Some(next) = page["next"].as_str() else { return all };
        cursor = next.into();
    }
}

#[test]
fn a_silent_car_is_passed_over_and_keeps_all_that_it_has() {
    let server = grid::serve();
    server.put("cabs", json!({"max_age": 600})).ok();
    let old = json!({"node": 5, "time": in_seconds(-900), "props": {"seats": 4}, "next": {"node": 9, "delay": 7}});
    server.put("cabs/objects/cab", old).ok();
    assert_eq!(server.nearest("cabs", "node=0"), json!([]));
    server.put("cabs/claims/ride", json!({"node": 0})).fails(409, "none_available", "1 silent");
    assert_eq!(
        server.post("cabs/assignments", json!({"requests": [{"key": "a", "node": 0}]})).ok()["unassigned"],
        json!(["a"])
    );
    for query in ["max_age=0", "max_age=2000"] {
        assert_eq!(ids(&server.nearest("cabs", &format!("node=0&{query}"))), ["cab"]);
    }
    server.load("cabs", [json!({"id": "cab", "node": 6})]);
    assert_eq!(millis(&server.nearest("cabs", "node=0&where=seats.eq.4")[0]["eta"]), 7000 + grid::time(9, 0));
    server.get("cabs/nearest?node=0&max_age=-1").is_invalid("`max_age`");
}

#[test]
fn a_wait_counts_down_to_now_or_to_the_departure_and_outlives_a_restart() {
    let (folder, at) = (grid::folder(), in_seconds(5000));
    let mut server = folder.serve(MAP);
    let next = server.put("cabs/objects/cab", json!({"node": 5, "next": {"node": 9, "at": at}})).ok()["next"].clone();
    assert!(next["at"].is_string() && (4000.0..=5000.0).contains(&next["delay"].as_f64().unwrap()), "{next}");
    server.process.kill();
    let server = folder.serve(MAP);
    let wait = |query: &str| millis(&server.nearest("cabs", &format!("node=0&{query}"))[0]["eta"]) - grid::time(9, 0);
    assert_eq!([at - 60.0, at + 60.0].map(|when| wait(&format!("depart_at={when}"))), [60_000, 0]);
    let (first, mut events) = (wait(""), Events::open(&server, "cabs/events"));
    wait_until(|| wait("") < first);
    server.put("cabs/monitors/ride", json!({"node": 0})).ok();
    assert!(millis(&events.result()["results"][0]["eta"]) > millis(&events.result()["results"][0]["eta"]));

    server.patch("cabs/objects/cab", json!({"next": {"at": in_seconds(-5)}})).ok();
    assert_eq!(wait(""), 0);
    assert_eq!(
        server.patch("cabs/objects/cab", json!({"next": {"delay": 3}})).ok()["next"],
        json!({"node": 9, "delay": 3.0})
    );
    server.patch("cabs/objects/cab", json!({"next": {"at": in_seconds(700_000)}})).is_invalid("a week ahead");
    server
        .put("cabs/objects/cab", json!({"node": 5, "next": {"delay": 3}}))
        .is_invalid("`next`: a location is missing");
    server.patch("cabs/objects/cab", json!({"next": null})).ok();
    server.patch("cabs/objects/cab", json!({"next": {"delay": 3}})).is_invalid("`next`");
}

#[test]
fn a_countdown_follows_a_claimed_busy_car_across_shards() {
    let folder = grid::folder();
    let mut server = folder.serve(&format!("{MAP} --shards 6"));
    server.load(
        "cabs",
        [json!({"id": "near", "node": 1}), json!({"id": "cab", "node": 143, "next": {"node": 70, "delay": 500}})],
    );
    server.put("cabs/claims/ride", json!({"id": "cab", "lease": 600})).is(201);
    server.put("cabs/claims/other", json!({"id": "cab"})).fails(409, "already_claimed", "\"ride\"");
    server.put("cabs/monitors/ride", json!({"node": 0, "only": ["cab"], "next": "ignore", "min_change": 0})).ok();
    server.process.kill();
    let server = folder.serve(&format!("{MAP} --shards 4"));
    let mut events = Events::open(&server, "cabs/events");
    assert_eq!(millis(&events.result()["results"][0]["eta"]), grid::time(143, 0));
    for node in [100, 11, 40, 2] {
        server.load("cabs", [json!({"id": "cab", "node": node})]);
        assert_eq!(millis(&server.nearest("cabs", "node=0&only=cab&next=ignore")[0]["eta"]), grid::time(node, 0));
        wait_until(|| events.result()["results"][0]["eta"].as_f64() == Some(f64::from(grid::time(node, 0)) / 1000.0));
    }
    assert_eq!(millis(&server.nearest("cabs", "node=0&only=cab")[0]["eta"]), 500_000 + grid::time(70, 0));
    assert_eq!(server.get("cabs").ok()["objects"], 2);
}

#[test]
fn a_priority_wins_a_scarce_car_and_never_costs_a_pair() {
    let server = grid::serve();
    server.load("cabs", [json!({"id": "cab", "node": 0})]);
    let served = |priority: f64| {
        let requests = json!([{"key": "near", "node": 0}, {"key": "far", "node": 143, "priority": priority}]);
        server.post("cabs/assignments", json!({"requests": requests})).ok()
    };
    let gap = f64::from(grid::time(0, 143)) / 1000.0;
    assert_eq!([gap - 0.001, gap + 0.001].map(|it| served(it)["unassigned"][0].clone()), ["far", "near"]);
    assert_eq!(served(1e9)["errors"][0]["key"], "far");
    server.load("cabs", [json!({"id": "other", "node": 1})]);
    assert_eq!(served(-1e6)["unassigned"], json!([]));
}

#[test]
fn why_gives_the_first_reason_that_holds() {
    let server = grid::serve();
    let cab = |id: &str, node: usize| json!({"id": id, "node": node, "props": {"on": id != "filtered"}});
    let cabs = ["found", "excluded", "claimed", "filtered"].map(|id| cab(id, 0));
    server.load("cabs", cabs.into_iter().chain([cab("farther", 11), cab("zone", 143), cab("no_route", ISLAND)]));
    server.load("cabs", [json!({"id": "silent", "node": 0, "time": in_seconds(-9000)})]);
    server.load(
        "cabs",
        [json!({"id": "closed_road", "from_node": 60, "to_node": 61, "fraction": 0.5, "props": {"on": true}})],
    );
    let closed = [[60, 61], [61, 60]].map(|[from, to]| json!({"from_node": from, "to_node": to, "closed": true}));
    server.post("/v1/traffic", json!({"updates": closed})).ok();
    server.put("cabs/claims/ride", json!({"id": "claimed", "lease": 600})).is(201);
    server.put("cabs/zones/far", crate::zones::around(143, 143, 0.0)).ok();
    let query = "cabs/nearest?node=0&k=1&where=on.eq.true&exclude=excluded&max_age=5000&not_zone=far";
    for id in "found unknown excluded claimed silent filtered zone closed_road no_route farther".split(' ') {
        let why = &server.get(&format!("{query}&why={id}")).ok()["why"];
        let has_route = !["unknown", "closed_road", "no_route"].contains(&id);
        assert_eq!((why["reason"].as_str(), why["eta"].is_number()), (Some(id), has_route));
    }
    let explain = &server.get("cabs/nearest?node=0&where=on.eq.true&where=saets.gte.4&explain=true").ok()["explain"];
    assert_eq!(explain["unknown_props"], json!(["saets"]));
    let claim = json!({"node": 1, "max_eta": 0.1, "where": ["on.eq.true"]});
    server.put("cabs/claims/none", claim).fails(
        409,
        "none_available",
        "1 claimed, 2 filtered out by `where`, 4 farther",
    );
}

#[test]
fn claims_and_monitors_are_listed_in_pages_and_listings_can_be_written_back() {
    let server = grid::serve();
    server.put("cabs/zones/all", crate::zones::around(0, 143, 0.0)).ok();
    for id in ["c", "a", "e", "b", "d"] {
        let (lat, lon) = grid::point(7);
        server.load("cabs", [json!({"id": id, "lat": lat, "lon": lon, "next": {"node": 9, "at": in_seconds(-1)}})]);
        server.put(&format!("cabs/claims/{id}"), json!({"id": id, "lease": 600})).is(201);
        server.put(&format!("cabs/monitors/{id}"), json!({"node": 0, "only": [id]})).ok();
    }
    assert_eq!(ids(&paged(&server, "cabs/claims", "claims").into()), ["a", "b", "c", "d", "e"]);
    let followed: Value =
        paged(&server, "cabs/monitors", "monitors").iter().map(|it| it["results"][0].clone()).collect();
    assert_eq!(ids(&followed), ["a", "b", "c", "d", "e"]);
    for (path, copy) in [("cabs/objects", "one"), ("cabs/zones/all/objects", "two")] {
        assert_eq!(server.post(&format!("{copy}/objects"), server.get(path).ok()).ok()["accepted"], 5);
        assert_eq!(server.objects(copy)[0]["next"], server.objects("cabs")[0]["next"]);
    }

    let row = |from: u32, value: &str, seconds: Value| json!({"updates": [{"from_node": from, "to_node": from + 1, value: seconds}]});
    server.post("/v1/traffic", row(0, "closed", true.into())).ok();
    server.post("/v1/traffic", row(1, "seconds", 99.into())).ok();
    server.post(&format!("/v1/traffic?from={}", in_seconds(9000)), row(2, "closed", true.into())).ok();
    let listing = server.get("/v1/traffic").ok();
    server.delete("/v1/traffic").is(204);
    assert_eq!(server.post("/v1/traffic", listing.clone()).ok()["accepted"], 3);
    assert_eq!(server.get("/v1/traffic").ok(), listing);
}
