//! `drive` against stand-ins for a broken server: it must show their faults, not smooth them over.

use std::net::TcpListener;
use std::time::Duration;

use actix_web::http::Method;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use nearway_common::random;
use nearway_loadgen::client::Client;
use nearway_loadgen::drive::{self, Operation, Report};
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::{Value, json};

use crate::server::parse;

const QUERY_TIME: Duration = Duration::from_millis(400);

/// Gives every rider the same car, and is slow to find that nothing is near.
async fn answer(request: HttpRequest, _body: web::Bytes, status: web::Data<Value>) -> HttpResponse {
    let route = request.path().split('/').nth(4);
    HttpResponse::Ok().json(match (request.method(), route) {
        _ if request.path() == "/v1/status" => Value::clone(&status),
        (&Method::GET, None) => {
            return HttpResponse::NotFound().json(json!({ "code": "collection_not_found", "detail": "" }));
        }
        (&Method::POST, Some("objects")) => json!({ "accepted": 1, "stale": 0, "rejected": 0, "errors": [] }),
        (_, Some("claims")) => json!({ "id": "car-0", "eta": 1 }),
        (_, Some("nearest")) => {
            tokio::time::sleep(QUERY_TIME).await;
            json!({ "results": [] })
        }
        _ => json!({}),
    })
}

fn drive(options: &str) -> Report {
    let map = random::map(&mut StdRng::seed_from_u64(0));
    let bounds = map.bounds().map(|bounds| bounds.degrees());
    let status = web::Data::new(json!({ "map": { "fingerprint": "", "nodes": map.node_count(), "bounds": bounds } }));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Client::new(format!("http://{}", listener.local_addr().unwrap()).parse().unwrap());
    actix::System::new().block_on(async {
        let app = move || App::new().app_data(status.clone()).default_service(web::to(answer));
        let server = HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run();
        let handle = server.handle();
        actix::spawn(server);
        let report = drive::run(&client, &map, &parse(options.split_whitespace()), std::future::pending()).await;
        handle.stop(false).await;
        report.unwrap()
    })
}

#[test]
fn a_server_that_gives_one_car_to_two_riders_fails_the_drive() {
    let report = drive("--duration 0.1 --vehicles 1 --queries 0 --rides 20 --ride-time 2");
    let error = report.verdict().unwrap_err().to_string();
    assert!(error.contains("car-0 was held by ride-") && error.ends_with("at once"), "{error}");
}

#[test]
fn what_a_slow_server_has_no_room_for_is_counted_as_shed() {
    let report = drive("--duration 0.2 --vehicles 1 --queries 500 --rides 0 --in-flight 4");
    let queries = &report.operations[&Operation::Nearest];
    assert_eq!(queries.micros.len() + queries.shed, 100, "{report}");
    assert!(queries.micros.len() >= 4 && queries.shed > 50, "{report}");
    assert!(queries.micros.max() >= QUERY_TIME.as_micros() as u64, "{report}");
}
