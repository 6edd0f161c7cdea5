//! The `nearway-loadgen` command as a user calls it: its output, its exit status and what it leaves behind.

use std::io::Write;

use flate2::write::GzEncoder;
use nearway_import::MapOptions;
use nearway_testkit::process::Process;
use nearway_testkit::program::Sandbox;
use nearway_testkit::wait::wait_until;
use serde_json::json;

use crate::server::{Server, city, partitioned, sandbox};

/// A server on a square of four streets, and a folder that holds its map.
pub struct Square {
    pub server: Server,
    pub folder: Sandbox,
}

impl Square {
    pub fn new() -> Self {
        let folder = sandbox();
        folder.write("map.csv", "from,to,seconds\n1,2,10\n2,3,20\n3,4,30\n4,1,40\n2,1,15\n");
        folder.write("nodes.csv", "id,lat,lon\n1,41,-8\n2,41,-7.99\n3,41.01,-7.99\n4,41.01,-8\n");
        let options = MapOptions { coords: Some(folder.path("nodes.csv")), ..MapOptions::default() };
        Self { server: Server::start(nearway_import::load(&folder.path("map.csv"), &options).unwrap()), folder }
    }

    pub fn run(&self, arguments: &str) -> Process {
        self.folder.run_after(&format!("export NEARWAY_URL={} NEARWAY_COORDS=nodes.csv", self.server.url()), arguments)
    }

    /// The seconds of each road.
    fn times(&self) -> [Option<f64>; 5] {
        [(1, 2), (2, 3), (3, 4), (4, 1), (2, 1)].map(|(from, to)| {
            let ends = json!({ "origin": { "node": from }, "destination": { "node": to } });
            self.server.http.post("/v1/route", ends).ok()["eta"].as_f64()
        })
    }

    fn verify_fixes(&self, table: &[u8]) -> Process {
        self.folder.write("fixes", table);
        self.run("verify map.csv --objects 20 --rounds 2 --queries 10 --fixes fixes")
    }
}

#[test]
fn both_commands_print_their_results_and_leave_other_collections_alone() {
    let square = Square::new();
    square.server.http.put("taxis/objects/car-0", json!({ "node": 1 })).ok();
    let results = square.run("verify map.csv --objects 20 --rounds 2 --queries 10").succeeds();
    assert!(results.ends_with("Every answer equals the reference's.\n"), "{results}");
    let results = square.run("drive map.csv --duration 0.3 --vehicles 20 --ride-time 0.05").succeeds();
    assert!(results.starts_with("operation") && results.contains("\nrelease "), "{results}");
    assert_eq!(square.server.collections(), [("taxis".to_owned(), 1)]);
}

#[test]
fn traffic_of_others_is_left_alone_and_named_as_a_cause_of_wrong_answers() {
    let square = Square::new();
    let slow = json!({ "updates": [{ "from_node": 2, "to_node": 3, "seconds": 21 }] });
    square.server.http.post("/v1/traffic", slow).ok();
    let before = square.times();
    let results = square.run("drive map.csv --duration 0.3 --vehicles 5 --traffic 100 --monitors 2").succeeds();
    assert!(results.contains("\ntraffic ") && results.contains("\nevent "), "{results}");
    square.run("verify map.csv --traffic").fails(1, &["wrong answer", "live traffic"]);
    assert_eq!(square.times(), before);
}

#[test]
fn the_demo_city_needs_no_map_file() {
    let server = Server::start(partitioned(city(), 4));
    sandbox().run(&format!("verify --demo --queries 2 --url {}", server.url())).succeeds();
}

#[test]
fn a_wrong_answer_exits_with_1_and_a_wrong_call_with_2() {
    let square = Square::new();
    square.run("verify map.csv --seconds-per-unit 2").fails(1, &["wrong answer"]);
    square.run("verify absent.csv").exits_with(1);
    let wrong_calls = [
        "drive",
        "drive map.csv --demo",
        "drive map.csv --duration 5s",
        "drive map.csv --rides NaN",
        "drive map.csv --keep 2",
        "drive map.csv --until-stopped --duration 5",
        "drive map.csv --url http://127.0.0.1:7700,",
        "drive map.csv --monitor-moves 5",
        "drive map.csv --traffic -1",
        "verify map.csv --rounds 0",
    ];
    for arguments in wrong_calls {
        square.run(arguments).exits_with(2);
    }
}

#[test]
fn fixes_come_from_a_gzipped_table_and_those_off_the_road_are_counted() {
    let mut table = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    table.write_all(b"Longitude,Latitude,Bearing\n-7.995,41.0001,90\n-7.9901,41.004,-1\n-7,42,\n").unwrap();
    let square = Square::new();
    let mut verify = square.verify_fixes(&table.finish().unwrap());
    let results = verify.succeeds();
    assert!(verify.log().contains("3 fixes, of which 1 are off the road"));
    assert!(results.contains("off the road") && !results.contains(" 0  of all these"), "{results}");
}

#[test]
fn a_table_of_fixes_that_is_of_no_use_is_refused_with_the_cause() {
    let square = Square::new();
    let cases = [("lat,lon\n41,-8\n41,west\n", "line 3"), ("lat,lon\n-8,41\n", "swapping"), ("lat,lon\n", "no rows")];
    for (table, cause) in cases {
        square.verify_fixes(table.as_bytes()).fails(1, &["fixes: ", cause]);
    }
}

#[test]
fn an_interrupted_run_removes_its_collection_and_its_traffic() {
    let square = Square::new();
    let before = square.times();
    let runs = [
        ("drive map.csv --duration 600 --traffic 1000", "driving for"),
        ("verify map.csv --rounds 9999 --traffic", "round 2 of"),
    ];
    for (arguments, under_way) in runs {
        let mut process = square.run(arguments);
        process.await_log(under_way);
        assert_eq!(square.server.collections().len(), 1);
        wait_until(|| !arguments.starts_with("drive") || square.times() != before);
        process.signal("INT");
        process.exits_with(1);
        assert_eq!((square.server.collections(), square.times()), (vec![], before));
    }
}

#[test]
fn score_compares_the_server_and_other_columns_with_the_time_taken_and_names_bad_rows() {
    let square = Square::new();
    let legs = "note,from_lat,from_lon,to_lat,to_lon,depart_at,seconds,osrm_seconds\n\
        a,41,-7.9975,41,-7.9925,1700000000,10,11\n\
        b,41.0025,-7.99,41.0075,-7.99,2027-01-12T08:00,8,\n\
        c,50,8,41,-8,1700000000,10,13\n\
        d,41,-8,41,-7.99,soon,10,10\n\
        e,41,-8,41,-7.99,1700000000,0,10\n";
    square.folder.write("legs.csv", legs).write("empty.csv", legs.lines().next().unwrap());
    let mut score = square.run("score legs.csv");
    score.await_log("skipped 2 unreadable rows. The first is line 5: `depart_at`");
    let words = score.succeeds().split_whitespace().collect::<Vec<_>>().join(" ");
    let expected =
        "the server 50.0% 58.3% -50.0% osrm_seconds 30.0% 46.7% +10.0% 3 legs. The server has no route for 1.";
    assert!(words.contains(expected), "{words}");
    square.run("score empty.csv").fails(1, &["it has no legs"]);
    square.run("score map.csv").fails(1, &["no from_lat column"]);
}
