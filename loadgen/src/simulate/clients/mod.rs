//! The clients. An operation notes what it is about to do in the model, asks a coordinator, and has the model check the
//! answer. A new feature joins the simulation with a line in [`OPERATIONS`], and a check in the audit.

mod along;
pub mod backup;
pub mod claims;
pub mod collections;
pub mod fleet;
pub mod forecast;
pub mod live;
mod networks;
pub mod objects;
pub mod request;
pub mod searches;
pub mod zones;

use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, try_join_all};
use rand::RngExt;
use rand::rngs::StdRng;
use tokio::time::{Instant, sleep, timeout};

use self::fleet::CARS;
use super::plan::{millis, one_of};
use super::run::Run;

type Operation = for<'a> fn(&'a Run, &'a mut StdRng) -> LocalBoxFuture<'a, Result<()>>;

/// Each with its weight.
const OPERATIONS: &[(u32, Operation)] = &[
    (60, |run, rng| objects::drive(run, rng).boxed_local()),
    (16, |run, rng| objects::write_many(run, rng).boxed_local()),
    (8, |run, rng| objects::delete(run, rng).boxed_local()),
    (12, |run, rng| objects::read_any(run, rng).boxed_local()),
    (2, |run, rng| objects::list(run, CARS, rng).map(|listed| listed.map(drop)).boxed_local()),
    (50, |run, rng| searches::whole_fleet(run, CARS, rng).boxed_local()),
    (30, |run, rng| searches::nearest(run, rng).boxed_local()),
    (4, |run, rng| searches::shortlisted(run, rng).boxed_local()),
    (3, |run, rng| searches::route(run, rng).boxed_local()),
    (3, |run, rng| searches::matrix(run, rng).boxed_local()),
    (4, |run, rng| along::search(run, rng).boxed_local()),
    (3, |run, rng| forecast::nearest(run, rng).boxed_local()),
    (2, |run, rng| forecast::upload(run, rng).boxed_local()),
    (12, |run, rng| claims::ride(run, rng).boxed_local()),
    (6, |run, rng| claims::amend_any(run, rng).boxed_local()),
    (2, |run, rng| claims::assign(run, rng).boxed_local()),
    (6, |run, rng| live::watch(run, rng).boxed_local()),
    (3, |run, rng| live::put_traffic(run, rng).boxed_local()),
    (2, |run, rng| networks::ride_a_bike(run, rng).boxed_local()),
    (2, |run, rng| zones::redraw(run, rng).boxed_local()),
    (1, |run, rng| backup::check(run, rng).boxed_local()),
    (1, |run, rng| collections::reconfigure(run, rng).boxed_local()),
];

/// Creates the collections, and most of the cars.
pub async fn open(run: &Run, rng: &mut StdRng) -> Result<()> {
    collections::configure(run, rng).await?;
    networks::open(run, rng).await?;
    zones::redraw(run, rng).await?;
    if run.plan.is_heavy {
        objects::load_crates(run, rng).await?;
    }
    objects::write_many(run, rng).await
}

/// Starts operations in bursts, without waiting for earlier ones. Returns when the last has ended.
pub async fn work(run: Rc<Run>, end: Instant) -> Result<()> {
    let (mut rng, mut operations) = (run.new_rng(), Vec::new());
    // Each seed has a mix of its own.
    let weighted = OPERATIONS
        .iter()
        .flat_map(|&(weight, operation)| (0..weight * one_of(&[1, 1, 4], &mut rng)).map(move |_| operation));
    let mix: Vec<Operation> = weighted.collect();
    let spread = 8 * run.plan.conditions.latency;
    // The last bursts meet the recovery from the last faults.
    while Instant::now() < end + Duration::from_secs(3) {
        let is_called = timeout(millis(0..800, &mut rng), run.burst.notified()).await.is_ok();
        for _ in 0..rng.random_range(if is_called { 8..20 } else { 1..12 }) {
            let (operation, delay) = (one_of(&mix, &mut rng), spread.mul_f64(rng.random()));
            operations.push(run.spawn(async move |run, rng| {
                sleep(delay).await;
                operation(run, rng).await
            }));
        }
        if run.plan.is_heavy && rng.random_bool(0.4) {
            operations.push(run.spawn(async |run, rng| objects::load_crates(run, rng).await));
        }
        sleep(spread.max(Duration::from_millis(60))).await;
    }
    try_join_all(operations).await?;
    Ok(())
}
