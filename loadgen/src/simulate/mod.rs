//! `simulate`: whole clusters of the real nodes and coordinators, on a simulated network, stores and clock.
//!
//! A seed decides everything about its run, so a failure can be replayed.

mod audit;
mod clients;
mod faults;
mod files;
mod model;
mod options;
mod panics;
mod plan;
mod process;
mod run;
mod scenario;
mod stats;
mod supervisor;
mod test_map;
mod trace;
mod world;

use std::num::NonZero;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use anyhow::{Result, anyhow};
use nearway_runtime::program::print;

pub use self::options::Options;
use self::stats::Stats;

/// Fails with the violation of the least seed that has one, however many jobs there are.
pub fn run(options: &Options) -> Result<()> {
    let first = options.seed;
    let (next, end) = (AtomicU64::new(first), AtomicU64::new(first + u64::from(options.seeds)));
    let job = || {
        let mut stats = Stats::default();
        loop {
            let seed = next.fetch_add(1, Ordering::Relaxed);
            if seed >= end.load(Ordering::Relaxed) {
                return Ok(stats);
            }
            let outcome = scenario::play(seed, options).inspect_err(|_| _ = end.fetch_min(seed, Ordering::Relaxed));
            stats.add(outcome.map_err(|violation| (seed, violation))?);
        }
    };
    let jobs = options.jobs.map_or_else(|| thread::available_parallelism().map_or(1, NonZero::get), usize::from);
    let mut outcomes: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..jobs).map(|_| scope.spawn(job)).collect();
        threads.into_iter().map(|job| job.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
    });
    outcomes.sort_by_key(|outcome| outcome.as_ref().err().map(|&(seed, _)| seed));
    let mut total = Stats::default();
    for outcome in outcomes {
        total.add(outcome.map_err(|(seed, violation)| {
            anyhow!("seed {seed}: {violation:#}\nreplay it with: {}", options.replay(seed))
        })?);
    }
    print(total)
}
