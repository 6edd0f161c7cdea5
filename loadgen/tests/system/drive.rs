//! `drive` against a real server.

use nearway_loadgen::drive::{Operation, Report};
use nearway_map::network::Network;
use nearway_testkit::random;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::server::{Server, city, partitioned};

/// The drive must pass, and leave no collection behind.
fn drive_in_the_city(options: &str) -> Report {
    let server = Server::start(partitioned(city(), 8));
    let report = server.drive(&partitioned(city(), 1), options).unwrap();
    report.verdict().unwrap();
    assert_eq!(server.collections(), []);
    report
}

fn sent(report: &Report, operation: Operation) -> u64 {
    report.operations[&operation].micros.len()
}

fn errors(report: &Report, operation: Operation, code: &str) -> u64 {
    report.operations[&operation].errors.get(code).copied().unwrap_or(0)
}

#[test]
fn all_that_is_due_is_accounted_for_and_every_ride_is_finished() {
    let options = "--duration 1 --vehicles 200 --batch 50 --interval 0.25 --queries 100 --rides 20 --ride-time 0.2";
    let report = drive_in_the_city(options);
    for (operation, due) in [(Operation::Fixes, 16), (Operation::Nearest, 100), (Operation::Claim, 20)] {
        assert_eq!(sent(&report, operation) + report.operations[&operation].shed, due, "{report}");
    }
    for step in [Operation::PickUp, Operation::DropOff, Operation::Release] {
        assert_eq!(sent(&report, step), sent(&report, Operation::Claim), "{report}");
    }
    assert_eq!(report.fixes_accepted + report.fixes_stale, 50 * sent(&report, Operation::Fixes));
    assert_eq!(report.audited_vehicles, 200);
}

#[test]
fn queries_go_in_batches_and_wait_for_one_connection() {
    let report = drive_in_the_city("--duration 0.5 --vehicles 20 --queries 400 --query-batch 20 --connections 1");
    let queries = &report.operations[&Operation::Nearest];
    assert_eq!((queries.due(), queries.failed()), (10, 0), "{report}");
}

#[test]
fn monitors_are_moved_and_their_events_timed_under_traffic() {
    let options =
        "--duration 3 --vehicles 200 --interval 1.5 --queries 0 --monitors 50 --monitor-moves 5 --traffic 200";
    let report = drive_in_the_city(options);
    for (operation, due) in [(Operation::Move, 15), (Operation::Traffic, 30)] {
        assert_eq!(sent(&report, operation) + report.operations[&operation].shed, due, "{report}");
    }
    assert_eq!((report.traffic_rows, report.audited_monitors), (20 * sent(&report, Operation::Traffic), 50));
    assert!((1..=report.events).contains(&sent(&report, Operation::Event)), "{report}");
}

#[test]
fn the_audit_reads_every_fix_and_claim_that_is_kept_over_several_pages() {
    let options = "--duration 0.5 --vehicles 6000 --batch 6000 --interval 0.5 --queries 0 --keep 1 --lease 600";
    let report = drive_in_the_city(options);
    assert_eq!((report.audited_vehicles, report.audited_claims), (12_000, sent(&report, Operation::Claim)), "{report}");
}

#[test]
fn riders_who_fight_over_three_cars_never_share_one() {
    for (timing, lease_runs_out) in [("--ride-time 0.02", false), ("--ride-time 0.3 --lease 0.05", true)] {
        let report = drive_in_the_city(&format!("--duration 1 --vehicles 3 --queries 0 --rides 400 {timing}"));
        assert!(errors(&report, Operation::Claim, "none_available") > 0, "{report}");
        assert!(sent(&report, Operation::Release) > 3, "{report}");
        assert_eq!(errors(&report, Operation::Release, "lease_ended") > 0, lease_runs_out, "{report}");
    }
}

#[test]
fn a_fleet_drives_on_awkward_random_maps_with_and_without_coordinates() {
    for seed in 0..6 {
        let network = Network { has_coordinates: seed % 2 == 0, ..random::network(&mut StdRng::seed_from_u64(seed)) };
        let options =
            "--duration 0.2 --vehicles 30 --interval 0.05 --rides 50 --ride-time 0.02 --monitors 9 --traffic 50";
        let report = Server::start(partitioned(&network, 2)).drive(&partitioned(&network, 1), options).unwrap();
        report.verdict().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert!(report.fixes_accepted > 0, "seed {seed}: {report}");
    }
}
