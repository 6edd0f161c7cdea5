//! `simulate`: the cluster survives its seeds, a seed replays exactly, and a broken guard is caught.

use nearway_testkit::process::Process;
use nearway_testkit::program::Sandbox;

fn simulate(options: &str) -> Process {
    Sandbox::new(env!("CARGO_BIN_EXE_nearway-loadgen")).run(&format!("simulate {options}"))
}

fn pass(options: &str) -> String {
    let mut run = simulate(options);
    let results = run.succeeds();
    assert_eq!(run.log(), "");
    results
}

fn count(summary: &str, what: &str) -> u64 {
    let line = summary.lines().find_map(|line| line.strip_suffix(what));
    line.unwrap_or_else(|| panic!("no {what} in {summary}")).trim().parse().unwrap()
}

/// Demands one of these violations, which the printed command must repeat, and which must vanish without the sabotage.
fn catch(sabotage: &str, seeds: u32, violations: &[&str]) {
    let log = simulate(&format!("--seeds {seeds} --sabotage {sabotage}")).fails(1, &[]);
    let (violation, replay) = log.trim_end().split_once("replay it with: nearway-loadgen simulate").unwrap();
    assert!(violations.iter().any(|expected| violation.contains(expected)), "{violation}");
    let mut replayed = simulate(replay);
    replayed.exits_with(1);
    assert!(replayed.log() == log && replayed.output().contains(" check "));
    pass(replay.split_once("--sabotage").unwrap().0);
}

#[test]
fn two_hundred_seeds_show_no_violation() {
    let summary = pass("--seeds 200");
    assert_eq!(count(&summary, "seeds"), 200);
    assert!(count(&summary, "requests answered") > 50_000, "{summary}");
    assert!(count(&summary, "border crossings overlapped by a query") > 10_000, "{summary}");
    for what in ["seeds with planned handovers only", "requests refused", "snapshots", "crashes", "pauses", "joins"] {
        assert!(count(&summary, what) >= 20, "{summary}");
    }
}

#[test]
fn seeds_replay_exactly_on_any_number_of_threads() {
    assert_eq!(pass("--seed 300 --seeds 12 --jobs 1"), pass("--seed 300 --seeds 12 --jobs 3"));
    let (trace, summary) = (pass("--seed 300 --trace"), pass("--seed 300"));
    assert!(trace == pass("--seed 300 --trace") && trace.ends_with(&summary));
    assert_ne!(summary.lines().last(), pass("--seed 301").lines().last());
}

#[test]
fn a_store_that_does_not_fence_is_caught() {
    catch("fencing", 100, &["the answered writes leave it", "ride-", "the events have a gap"]);
}

#[test]
fn a_handoff_that_does_not_say_where_a_car_went_is_caught() {
    catch("handoff", 20, &["is left out of the answer"]);
}

#[test]
fn a_store_that_loses_a_write_is_caught() {
    catch("durability", 5, &["but the answered writes leave it", "ride-", "must not fail with collection_not_found"]);
}

#[test]
fn a_wrong_call_exits_with_2() {
    for options in ["--seeds 0", "--jobs 0", "--seed -1", "--sabotage brakes", "--seeds 2 --trace"] {
        simulate(options).exits_with(2);
    }
}
