//! `drive` as a script calls it: objectives and the exit status, the JSON report, and replayed tables.

use nearway_testkit::process::Process;
use serde_json::{Value, json};

use crate::command::Square;

/// Three vehicles within two minutes, not sorted, with a row that is off the road and one without a time.
const TRACES: &str = "Vehicle ID;Timestamp;Latitude;Longitude;Bearing\n\
    b;13/01/2020 00:01:00;41,005;-7,99;NaN\n\
    a;12/01/2020 23:59:00;41,0;-7,998;90\n\
    a;12/01/2020 23:59:30;50,0;8,0;\n\
    c;soon;41,0;-7,995;\n\
    c;13/01/2020 00:00:00;41,01;-7,995;-1\n\
    a;13/01/2020 00:00:30;41,0;-7,992;90\n";

fn drive(square: &Square, options: &str) -> Process {
    square.run(&format!("drive map.csv --json report.json {options}"))
}

fn report(square: &Square) -> Value {
    serde_json::from_slice(&std::fs::read(square.folder.path("report.json")).unwrap()).unwrap()
}

#[test]
fn the_report_names_its_options_but_not_the_key() {
    let square = Square::new();
    drive(&square, "--duration 0.2 --queries 50 --ride-time 0.01 --max-p99 60000 --api-key hidden").succeeds();
    let report = report(&square);
    assert_eq!((&report["passed"], &report["version"]), (&json!(true), &json!(env!("CARGO_PKG_VERSION"))));
    let options = ["duration", "max_p99", "max_failed", "map", "url"].map(|name| &report["options"][name]);
    assert_eq!(json!(options), json!([0.2, 60_000.0, 0.01, "map.csv", [square.server.url()]]));
    let nearest = &report["operations"]["nearest"];
    assert_eq!(
        json!(["succeeded", "failed", "shed", "per_second"].map(|name| &nearest[name])),
        json!([10, 0, 0, 50.0])
    );
    assert!(nearest["p50_ms"].as_f64().unwrap() <= nearest["p99_ms"].as_f64().unwrap());
    assert!(report["operations"]["pick_up"].is_object() && !report.to_string().contains("hidden"), "{report}");
}

#[test]
fn a_missed_objective_is_named_and_exits_with_1() {
    let square = Square::new();
    let mut slow = drive(&square, "--duration 0.1 --rides 0 --max-p99 0.0001");
    slow.exits_with(1);
    assert!(slow.output().contains("\nmissed by nearest: p99 is "), "{}", slow.output());
    assert_eq!(report(&square)["passed"], false);
    assert!(report(&square)["missed"][0].as_str().unwrap().ends_with("above --max-p99 0.0001"));
}

#[test]
fn shed_work_is_a_warning_without_objectives_and_a_failure_with_one() {
    let (square, flood) = (Square::new(), "--duration 0.05 --rides 0 --queries 1000000 --in-flight 1");
    let mut plain = drive(&square, flood);
    plain.succeeds();
    assert!(plain.log().contains("requests failed or were shed"), "{}", plain.log());
    drive(&square, &format!("{flood} --max-failed 0.1")).exits_with(1);
    let count = |name| report(&square)["operations"]["nearest"][name].as_u64().unwrap();
    assert_eq!((count("succeeded") + count("shed"), count("failed")), (50_000, 0));
}

#[test]
fn a_search_in_which_nothing_holds_has_two_steps_and_no_result() {
    let square = Square::new();
    drive(&square, "--duration 0.1 --ride-time 0.01 --monitors 2 --find-rate queries --max-p99 0.0001").exits_with(1);
    let report = report(&square);
    let steps = report["steps"].as_array().unwrap().iter().map(|step| json!([step["load"], step["passed"]]));
    assert_eq!(steps.collect::<Value>(), json!([[200.0, false], [200.0, false]]));
    assert_eq!((report.get("highest"), &report["audit"]["broken_monitors"]), (Some(&Value::Null), &json!(0)));
}

#[test]
fn a_drive_logs_its_progress_and_reports_when_it_is_interrupted() {
    let square = Square::new();
    let mut process = drive(&square, "--duration 600 --vehicles 5 --ride-time 600");
    assert!(process.await_log(" of 600 s: ").contains("; nearest "));
    process.signal("INT");
    process.exits_with(1);
    assert!(process.output().starts_with("operation") && !process.log().contains(['\r', '\x1b']));
    let report = report(&square);
    assert_eq!((&report["passed"], &report["error"]), (&json!(false), &json!("interrupted")));
    assert!(report["operations"]["nearest"]["succeeded"].as_u64() > Some(0), "{report}");
    assert!(report["seconds"].as_f64().unwrap() < 600.0);
}

#[test]
fn a_wrong_option_is_named_before_any_load() {
    let square = Square::new();
    let cases = [
        ("--max-p99 NaN", "milliseconds above 0"),
        ("--max-p99 0", "milliseconds above 0"),
        ("--max-failed -0.1", "from 0 to 1"),
        ("--speed 2", "--replay"),
        ("--replay t.csv --speed 0", "from 0.001"),
        ("--replay t.csv --vehicles 5", "cannot be used with"),
        ("--find-rate queries", "needs an objective"),
        ("--find-rate queries --max-failed 1", "needs an objective"),
        ("--find-rate queries --max-p99 5 --queries 0", "starts at --queries"),
        ("--find-rate queries --max-p99 5 --until-stopped", "cannot be used with"),
        ("--find-rate vehicles --max-p99 5 --replay t.csv", "simulated fleet"),
    ];
    for (options, cause) in cases {
        drive(&square, options).fails(2, &[cause]);
    }
    let log = square.run("drive map.csv --json absent/report.json").fails(1, &["cannot write the report to absent/"]);
    assert!(!log.contains("using the collection"), "{log}");
}

#[test]
fn a_table_is_replayed_to_its_end_or_for_the_duration() {
    let square = Square::new();
    square.folder.write("traces.csv", TRACES);
    for (options, seconds, fixes) in [("--speed 240", 1.0, 4), ("--speed 200 --duration 0.2", 0.2, 1)] {
        let mut replay = drive(&square, &format!("--replay traces.csv --rides 0 --max-failed 0 {options}"));
        replay.succeeds();
        assert!(replay.log().contains("skipped 2 rows. The first is line 4"), "{}", replay.log());
        let report = report(&square);
        let counts = [&report["seconds"], &report["operations"]["fixes"]["succeeded"], &report["audit"]["vehicles"]];
        assert_eq!(json!(counts), json!([seconds, fixes, 3]));
    }
}

#[test]
fn a_table_that_cannot_be_replayed_is_refused_with_the_cause() {
    let square = Square::new();
    let cases = [
        ("trip,time,lat,lon\n1,1700000000,41,-8\n", "name it with --id-column"),
        ("id,lat,lon\n1,41,-8\n", "no time column"),
        ("id,time,lat,lon\n", "no rows"),
        ("id,time,lat,lon\n1,1700000000,-8,41\n", "swapping"),
        ("id,time,lat,lon\n1,01/02/2020 10:00,41,-8\n", "line 2: `01/02/2020 10:00`"),
        ("id,time,lat,lon\n1,0,41,-8\n1,1700000000,41,-8\n", "from 1970-01-01T00:00:00Z to 2023"),
    ];
    for (table, cause) in cases {
        square.folder.write("traces.csv", table);
        drive(&square, "--replay traces.csv").fails(1, &[cause]);
        assert!(report(&square)["error"].as_str().unwrap().contains(cause));
    }
    square.folder.write("traces.csv", cases[0].0);
    drive(&square, "--replay traces.csv --id-column trip --duration 0.1 --rides 0").succeeds();
}
