//! What goes wrong. Each fault is a task that strikes, waits and heals; several may be under way at once.

mod partitions;
mod reload;

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::audit;
use super::plan::{Fault, millis, one_of};
use super::process::{Process, Role};
use super::run::Run;
use super::world::NetworkConditions;

const MAX_OF_A_ROLE: usize = 6;
/// The longest that a process may take to stop.
const GRACE: Duration = Duration::from_secs(60);

/// Returns when the last fault has healed.
pub async fn inject_until(run: &Rc<Run>, end: Instant) -> Result<()> {
    let (mut rng, mut faults) = (run.new_rng(), Vec::new());
    let max_gap = one_of(&[1500, 4000, 8000], &mut rng);
    sleep(millis(0..1000, &mut rng)).await;
    while Instant::now() < end {
        // A fault does most harm in the middle of something.
        run.burst.notify_one();
        sleep(run.plan.conditions.latency.mul_f64(rng.random_range(0.0..6.0))).await;
        let fault = one_of(&run.plan.faults, &mut rng);
        *run.stats.borrow_mut().faults.entry(fault).or_default() += 1;
        faults.push(run.spawn(async move |run, rng| inject(run, fault, rng).await));
        sleep_until(end.min(Instant::now() + millis(0..max_gap, &mut rng))).await;
    }
    try_join_all(faults).await?;
    Ok(())
}

async fn inject(run: &Rc<Run>, fault: Fault, rng: &mut StdRng) -> Result<()> {
    // Well within a lease, about as long as one, or long enough for the work to be placed anew.
    let (least, most) = one_of(&[(20, 2000), (2000, 3600), (3600, 6000)], rng);
    let lasts = millis(least..most, rng);
    let Some(victim) = victim(run, rng) else { return Ok(()) };
    run.trace.note("faults", || format!("{fault:?}; where it needs them, for {lasts:?} and of {}", victim.name));
    match fault {
        Fault::Crash => {
            run.kill(&victim);
            sleep(lasts).await;
            replace(run, &victim, rng).await?;
        }
        Fault::Pause => {
            victim.pause();
            sleep(lasts).await;
            victim.resume();
        }
        Fault::Terminate => terminate(run, &victim, rng).await?,
        Fault::Join if run.staying(victim.role).len() >= MAX_OF_A_ROLE => {}
        Fault::Join => admit(run, &*run.launch(victim.role, None)?).await?,
        Fault::DuplicateName => start_duplicate(run, lasts, rng).await?,
        Fault::Isolation => partitions::isolate(run, &victim, lasts, rng).await,
        Fault::Outage => partitions::cut_off_all(run, lasts, rng).await,
        Fault::SplitBrain => partitions::split_brain(run, &pair(run, rng).await?, long(rng), rng).await,
        Fault::Reload => {
            let (other, delay) = (one_of(&run.plan.faults, rng), millis(0..1200, rng));
            let meanwhile = run.spawn(async move |run, rng| {
                sleep(delay).await;
                if other == Fault::Reload { Ok(()) } else { Box::pin(inject(run, other, rng)).await }
            });
            reload::reload(run, &victim, rng).await?;
            meanwhile.await?;
        }
        Fault::Stall => stall(run, rng).await?,
        Fault::FullDisk => {
            run.world.state().disk_full_until = Instant::now() + lasts;
            sleep(lasts).await;
        }
        Fault::LateAppends => {
            run.world.state().late_appends_until = Instant::now() + lasts;
            sleep(lasts).await;
        }
        Fault::NetworkStorm => {
            let [loss, duplication, straggling] = [(); 3].map(|()| one_of(&[0.0, 0.1, 0.3], rng));
            run.world.state().network.conditions =
                NetworkConditions { loss, duplication, straggling, ..run.plan.conditions };
            sleep(lasts).await;
            run.world.state().network.conditions = run.plan.conditions;
        }
    }
    Ok(())
}

/// Most often a node, and of coordinators most often the leader.
fn victim(run: &Run, rng: &mut impl Rng) -> Option<Rc<Process>> {
    let processes = run.staying(if rng.random_bool(0.7) { Role::Node } else { Role::Coordinator });
    let leader = processes.iter().find(|process| process.is_leader()).filter(|_| rng.random_bool(0.5));
    leader.or_else(|| processes.choose(rng)).cloned()
}

/// Long enough for the work of a silent node to be placed anew, and used.
fn long(rng: &mut impl Rng) -> Duration {
    millis(3600..6000, rng)
}

/// A node and a coordinator that the cluster can do without. Others join if it could not.
async fn pair(run: &Rc<Run>, rng: &mut impl Rng) -> Result<Vec<Rc<Process>>> {
    let mut pair = Vec::new();
    for role in [Role::Node, Role::Coordinator] {
        let staying = run.staying(role);
        if staying.len() < 2 {
            admit(run, &*run.launch(role, None)?).await?;
        }
        pair.extend(staying.choose(rng).cloned());
    }
    Ok(pair)
}

/// A coordinator stops in the middle of its requests, and finishes them when a node's actors have moved.
async fn stall(run: &Rc<Run>, rng: &mut impl Rng) -> Result<()> {
    let [node, coordinator] = &pair(run, rng).await?[..] else { return Ok(()) };
    run.trace.note("faults", || format!("{} is paused, and {} crashes", coordinator.name, node.name));
    coordinator.pause();
    run.kill(node);
    sleep(long(rng)).await;
    coordinator.resume();
    replace(run, node, rng).await
}

/// Starts a process in the place of a dead one, under its name or a new one, or does without.
async fn replace(run: &Rc<Run>, dead: &Process, rng: &mut impl Rng) -> Result<()> {
    if !run.staying(dead.role).is_empty() && rng.random_bool(0.25) {
        return Ok(());
    }
    let successor = run.launch(dead.role, rng.random_bool(0.6).then(|| dead.name.clone()))?;
    successor
        .has_duplicate_name
        .set(successor.name == dead.name && (dead.has_duplicate_name.get() || run.plan.delays_kv_access()));
    admit(run, &successor).await
}

/// Lets a new coordinator have requests: at once if they may fail, and otherwise when it says that it is ready.
async fn admit(run: &Run, process: &Process) -> Result<()> {
    if process.role == Role::Coordinator && run.plan.is_calm {
        audit::await_readiness(process).await?;
    }
    process.takes_requests.set(process.role == Role::Coordinator);
    Ok(())
}

async fn terminate(run: &Rc<Run>, victim: &Process, rng: &mut impl Rng) -> Result<()> {
    let can_take_over = |other: &Rc<Process>| other.id != victim.id && other.is_member();
    if run.plan.is_calm && !run.staying(victim.role).iter().any(can_take_over) {
        return admit(run, &*run.launch(victim.role, None)?).await;
    }
    victim.is_leaving.set(true);
    // A coordinator finishes its requests first, as its HTTP server does.
    while !victim.is_idle() {
        sleep(Duration::from_millis(20)).await;
    }
    victim.terminate();
    let exit = async {
        while victim.is_alive() {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(GRACE, exit).await.with_context(|| format!("{} does not stop", victim.name))?;
    sleep(millis(0..1000, rng)).await;
    replace(run, victim, rng).await
}

/// Either of the two may keep the name, if the other falls silent meanwhile.
async fn start_duplicate(run: &Rc<Run>, lasts: Duration, rng: &mut impl Rng) -> Result<()> {
    let Some(first) = run.staying(Role::Node).choose(rng).cloned() else { return Ok(()) };
    let second = run.launch(Role::Node, Some(first.name.clone()))?;
    run.processes
        .borrow()
        .iter()
        .filter(|node| node.name == first.name)
        .for_each(|node| node.has_duplicate_name.set(true));
    sleep(lasts).await;
    if first.is_alive() {
        run.kill(&second);
    }
    Ok(())
}
