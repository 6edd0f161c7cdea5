//! `drive` against mocks of a broken server: it must show their faults, not smooth them over.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::sync::Mutex;
use std::time::Duration;

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use nearway_loadgen::client::Client;
use nearway_loadgen::drive::{self, Operation, Report};
use nearway_testkit::random;
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::{Value, json};

use crate::server::parse;

const QUERY_TIME: Duration = Duration::from_millis(400);
/// Five batches, and five claims that are left to the audit.
const ALL_KEPT: &str = "--duration 0.1 --vehicles 2 --interval 0.02 --queries 0 --rides 50 --keep 1 --lease 600";
const ONE_MONITOR: &str = "--duration 0.1 --vehicles 1 --queries 0 --rides 0 --monitors 1";

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    /// It is only slow to find that nothing is near.
    None,
    OneCarForAll,
    /// It answers its second bulk write without storing it.
    LosesOneBatch,
    KeepsFirstFixes,
    LosesOneClaim,
    /// It refuses the second claim with a 503, and yet gives it the car of the first.
    DoublesUnanswered,
    /// It refuses its second bulk write, its second claim and its first listing with a 503, as a correct server may.
    BrieflyUnavailable,
    /// The second event of its monitor shows a fix of a minute ago.
    SendsLate,
    RepeatsSeq,
    LosesMonitor,
    /// It refuses every query while more than ten vehicles report, as a correct server may.
    ServesTenVehicles,
}

struct MockServer {
    flaw: Flaw,
    status: Value,
    fixes: BTreeMap<String, i64>,
    claims: BTreeMap<String, String>,
    batches: usize,
    last_batch_rows: usize,
    listings: usize,
}

fn problem(status: u16, code: &str) -> HttpResponse {
    HttpResponse::build(status.try_into().unwrap()).json(json!({ "code": code, "detail": "" }))
}

fn ok(body: Value) -> HttpResponse {
    HttpResponse::Ok().json(body)
}

impl MockServer {
    fn write(&mut self, rows: &[Value]) -> HttpResponse {
        self.batches += 1;
        self.last_batch_rows = rows.len();
        match (self.flaw, self.batches) {
            (Flaw::BrieflyUnavailable, 2) => return problem(503, "shard_unavailable"),
            (Flaw::LosesOneBatch, 2) | (Flaw::KeepsFirstFixes, 2..) => {}
            _ => {
                for row in rows {
                    let time = self.fixes.entry(row["id"].as_str().unwrap().into()).or_default();
                    *time = row["time"].as_i64().unwrap().max(*time);
                }
            }
        }
        ok(json!({ "accepted": rows.len(), "stale": 0, "rejected": 0, "errors": [] }))
    }

    fn list(&mut self) -> HttpResponse {
        self.listings += 1;
        if (self.flaw, self.listings) == (Flaw::BrieflyUnavailable, 1) {
            return problem(503, "shard_unavailable");
        }
        let object = |(id, &time)| json!({ "id": id, "time": Timestamp::from_millisecond(time).unwrap().to_string() });
        ok(json!({ "objects": self.fixes.iter().map(object).collect::<Vec<_>>(), "next": null }))
    }

    /// Two events of one monitor, between which a car has moved.
    fn events(&self) -> HttpResponse {
        let event = |seq: u32, eta: u32, seconds_ago: u64| {
            let time = Timestamp::now() - Duration::from_secs(seconds_ago);
            let results = json!([{ "id": "car-0", "eta": eta, "time": time.to_string() }]);
            format!("event: result\ndata: {}\n\n", json!({ "monitor": "rider-0", "seq": seq, "results": results }))
        };
        let text = event(1, 50, 600) + &event(if self.flaw == Flaw::RepeatsSeq { 1 } else { 2 }, 40, 60);
        HttpResponse::Ok().streaming(stream::iter([Ok::<_, actix_web::Error>(text.into())]).chain(stream::pending()))
    }

    fn claim(&mut self, key: &str) -> HttpResponse {
        let car = match (self.flaw, key) {
            (Flaw::OneCarForAll, _) | (Flaw::DoublesUnanswered, "ride-2") => "car-1".into(),
            _ => key.replace("ride", "car"),
        };
        if (self.flaw, key) != (Flaw::LosesOneClaim, "ride-2") {
            self.claims.insert(key.into(), car.clone());
        }
        match (self.flaw, key) {
            (Flaw::DoublesUnanswered | Flaw::BrieflyUnavailable, "ride-2") => problem(503, "shard_unavailable"),
            _ => ok(json!({ "id": car, "eta": 1 })),
        }
    }
}

async fn answer(request: HttpRequest, body: web::Bytes, server: web::Data<Mutex<MockServer>>) -> HttpResponse {
    let route: Vec<&str> = request.path().split('/').skip(4).collect();
    if route == ["nearest"] && server.lock().unwrap().flaw != Flaw::ServesTenVehicles {
        tokio::time::sleep(QUERY_TIME).await;
        return ok(json!({ "results": [] }));
    }
    let mut server = server.lock().unwrap();
    match (request.method().as_str(), &route[..]) {
        _ if request.path() == "/v1/status" => ok(server.status.clone()),
        ("GET", []) => problem(404, "collection_not_found"),
        ("POST", ["objects"]) => server.write(&serde_json::from_slice::<Vec<Value>>(&body).unwrap()),
        ("GET", ["objects"]) => server.list(),
        ("PUT", ["claims", key]) => server.claim(key),
        ("GET", ["claims", key]) => {
            server.claims.get(*key).map_or_else(|| problem(404, "not_found"), |car| ok(json!({ "id": car })))
        }
        ("GET", ["nearest"]) if server.last_batch_rows > 10 => problem(429, "overloaded"),
        ("GET", ["nearest"]) => ok(json!({ "results": [] })),
        ("POST", ["nearest"]) => {
            ok(json!({ "answers": [{ "results": [] }, { "error": { "code": "overloaded", "detail": "" } }] }))
        }
        ("GET", ["events"]) => server.events(),
        ("GET", ["monitors", _]) if server.flaw == Flaw::LosesMonitor => problem(404, "not_found"),
        (_, ["monitors", _]) => ok(json!({ "seq": 1 })),
        _ => ok(json!({})),
    }
}

fn drive(flaw: Flaw, options: &str) -> Report {
    let map = random::map(&mut StdRng::seed_from_u64(0));
    let bounds = map.bounds().map(|bounds| bounds.degrees());
    let status = json!({ "map": { "fingerprint": "", "nodes": map.node_count(), "bounds": bounds } });
    let (fixes, claims) = Default::default();
    let mock = web::Data::new(Mutex::new(MockServer {
        flaw,
        status,
        fixes,
        claims,
        batches: 0,
        last_batch_rows: 0,
        listings: 0,
    }));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Client::new(format!("http://{}", listener.local_addr().unwrap()).parse().unwrap());
    actix::System::new().block_on(async {
        let app = move || App::new().app_data(mock.clone()).default_service(web::to(answer));
        let server = HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run();
        let handle = server.handle();
        actix::spawn(server);
        let report = drive::run(&client, &map, &parse(options.split_whitespace()), std::future::pending()).await;
        handle.stop(false).await;
        report.unwrap()
    })
}

fn drive_error(flaw: Flaw, options: &str) -> String {
    drive(flaw, options).verdict().unwrap_err().to_string()
}

#[test]
fn a_server_that_gives_one_car_to_two_riders_fails_the_drive() {
    let error = drive_error(Flaw::OneCarForAll, "--duration 0.1 --vehicles 1 --queries 0 --rides 20 --ride-time 2");
    assert!(error.contains("car-1 was held by ride-") && error.ends_with("at once"), "{error}");
}

#[test]
fn the_audit_finds_a_vehicle_whose_stored_fix_is_older_than_an_answered_one() {
    let error = drive_error(Flaw::KeepsFirstFixes, "--duration 0.1 --vehicles 2 --interval 0.02 --queries 0 --rides 0");
    assert!(error.contains("of 2 vehicle(s). The first: the stored fix of car-0 is "), "{error}");
}

#[test]
fn the_audit_finds_one_lost_batch_among_later_ones_that_were_stored() {
    let error = drive_error(Flaw::LosesOneBatch, ALL_KEPT);
    assert!(error.contains("lost answered fixes of 2 vehicle(s)") && error.ends_with("is gone"), "{error}");
}

#[test]
fn the_audit_finds_a_claim_that_is_gone_and_one_that_was_doubled_without_an_answer() {
    let error = drive_error(Flaw::LosesOneClaim, ALL_KEPT);
    assert!(error.contains("broke 1 claim(s). The first: ride-2 was granted car-2, and holds nothing"), "{error}");
    let error = drive_error(Flaw::DoublesUnanswered, ALL_KEPT);
    assert!(error.ends_with("car-1 was held by ride-1 and ride-2 at once"), "{error}");
}

#[test]
fn the_audit_waits_through_a_503_and_expects_nothing_of_what_was_refused() {
    let report = drive(Flaw::BrieflyUnavailable, ALL_KEPT);
    report.verdict().unwrap();
    assert_eq!((report.audited_vehicles, report.audited_claims), (10, 4), "{report}");
}

#[test]
fn an_event_is_timed_from_its_fix_and_the_present_answer_is_not() {
    let report = drive(Flaw::SendsLate, ONE_MONITOR);
    let micros = &report.operations[&Operation::Event].micros;
    assert!((report.events, micros.len()) == (1, 1) && (60..600).contains(&(micros.max() / 1_000_000)), "{report}");
}

#[test]
fn a_seq_that_does_not_grow_and_a_monitor_that_is_gone_fail_the_drive() {
    assert!(drive_error(Flaw::RepeatsSeq, ONE_MONITOR).ends_with("seq of rider-0 went from 1 to 1"));
    assert!(drive_error(Flaw::LosesMonitor, ONE_MONITOR).ends_with("rider-0 is gone"));
}

#[test]
fn what_a_slow_server_has_no_room_for_is_counted_as_shed() {
    let report = drive(Flaw::None, "--duration 0.2 --vehicles 1 --queries 500 --rides 0 --in-flight 4");
    let queries = &report.operations[&Operation::Nearest];
    assert_eq!(queries.micros.len() + queries.shed, 100, "{report}");
    assert!(queries.micros.len() >= 4 && queries.shed > 50, "{report}");
    assert!(queries.micros.max() >= QUERY_TIME.as_micros() as u64, "{report}");
}

#[test]
fn refused_queries_have_no_rate_and_fail_a_drive_only_by_an_objective() {
    let options = "--duration 0.1 --vehicles 11 --queries 100 --rides 0";
    let report = drive(Flaw::ServesTenVehicles, options);
    report.verdict().unwrap();
    let words = report.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("nearest 10 0.0 10 0 "), "{report}");
    let error = drive_error(Flaw::ServesTenVehicles, &format!("{options} --max-p99 60000"));
    assert!(error.ends_with("nearest: 10 failed and 0 shed of 10, above --max-failed 0.01"), "{error}");
}

#[test]
fn a_batch_fails_with_any_of_its_queries() {
    let report = drive(Flaw::ServesTenVehicles, "--duration 0.1 --vehicles 1 --queries 100 --query-batch 2 --rides 0");
    assert_eq!(report.operations[&Operation::Nearest].errors, [("overloaded".into(), 5)].into());
}

#[test]
fn the_search_finds_the_largest_fleet_that_is_served_and_reports_that_step() {
    let options = "--duration 0.05 --vehicles 5 --queries 100 --rides 0 --max-failed 0 --find-rate vehicles";
    let report = drive(Flaw::ServesTenVehicles, options);
    report.verdict().unwrap();
    let text = report.to_string();
    assert_eq!(text.matches("\n20 vehicles: missed (nearest: 5 failed").count(), 2, "{text}");
    assert!(text.ends_with("highest: 10 vehicles\n") && report.audited_vehicles == 10, "{text}");
}

#[test]
fn a_fault_of_the_server_ends_the_search_and_fails_it() {
    let report = drive(Flaw::LosesOneBatch, &format!("{ALL_KEPT} --max-failed 0 --find-rate vehicles"));
    assert!(report.to_string().ends_with("\n\n2 vehicles: failed\nhighest: none, since no step held\n"), "{report}");
    assert!(report.verdict().unwrap_err().to_string().contains("lost answered fixes"));
}
