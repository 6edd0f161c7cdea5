//! A process that is killed at any moment loses nothing that it answered, and leaves no lock.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;

use super::*;

const LOG_COUNT: usize = 4;

/// Prints a line as it starts and one for each answered append. It ends only if its reader goes.
async fn write_for_ever(dir: &Path) {
    println!("\nstarting");
    let store = &open(dir).unwrap();
    join_all(Log::all(1).take(LOG_COUNT).enumerate().map(|(index, log)| async move {
        let mut owner = CountingOwner::take_over(store, log).await;
        let mut snapshot = owner.snapshot();
        loop {
            owner.append(if owner.count % 50 == 0 { Synced } else { Written }).await.unwrap();
            println!("answered {index} {}", owner.count);
            if owner.count % 16 == 15 {
                snapshot.await.unwrap();
                snapshot = owner.snapshot();
            }
        }
    }))
    .await;
}

/// Kills a writer `delay` after its answer number `answers`, and checks the store against all that it answered.
async fn kill_and_check(dir: &Path, answers: usize, delay: Duration, counts: &mut [u64; LOG_COUNT]) {
    let mut writer = child::spawn(dir);
    let lines = BufReader::new(writer.stdout.take().unwrap()).lines().map(Result::unwrap);
    for (number, line) in lines.skip_while(|line| line != "starting").enumerate() {
        if let ["answered", index, count] = line.split(' ').collect::<Vec<_>>()[..] {
            counts[index.parse::<usize>().unwrap()] = count.parse().unwrap();
        }
        if number == answers {
            if answers > 0 {
                assert!(open(dir).is_err_and(|error| error.to_string().contains("in use by another process")));
            }
            thread::sleep(delay);
            writer.kill().unwrap();
        }
    }
    let output = writer.wait_with_output().unwrap();
    assert_eq!(output.status.signal(), Some(9), "{}", String::from_utf8_lossy(&output.stderr));

    let store = open(dir).unwrap();
    for (log, count) in Log::all(1).zip(counts) {
        let found = CountingOwner::take_over(&store, log).await.count;
        assert!((*count..=*count + 1).contains(&found), "{log:?} has {found} records after {count} were answered");
        *count = found;
    }
}

#[tokio::test]
async fn a_kill_loses_no_answered_write_and_tears_no_snapshot() {
    if let Some(dir) = child::dir() {
        return write_for_ever(&dir).await;
    }
    let (dir, mut rng, mut counts) = (tempdir().unwrap(), StdRng::seed_from_u64(1), [0; LOG_COUNT]);
    for _ in 0..12 {
        // With no answer to wait for, the kill falls into the opening.
        let answers = if rng.random_bool(0.3) { 0 } else { rng.random_range(1..400) };
        kill_and_check(dir.path(), answers, Duration::from_micros(rng.random_range(0..20_000)), &mut counts).await;
    }
}

#[tokio::test]
async fn a_kill_during_creation_leaves_a_directory_that_opens() {
    if let Some(dir) = child::dir() {
        return write_for_ever(&dir).await;
    }
    for step in 0..20 {
        let dir = tempdir().unwrap();
        kill_and_check(&dir.path().join("new"), 0, Duration::from_micros(step * step * 100), &mut [0; LOG_COUNT]).await;
    }
}
