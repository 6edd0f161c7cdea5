//! What must hold once the faults are over: the cluster is soon ready, and at rest all its answers agree with the history
//! and with each other.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nearway_map::{DirectoryId, Name};
use nearway_protocol::Amendment;
use rand::RngExt;
use rand::seq::SliceRandom;
use tokio::time::{Instant, sleep, sleep_until};

use super::clients::fleet::{CARS, CRATES};
use super::clients::{backup, claims, collections, forecast, live, objects, searches, zones};
use super::model::Call;
use super::plan::millis;
use super::process::{Process, Role};
use super::run::Run;

const RECOVERY: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(400);

/// Starts the processes of the plan in any order, and waits until they serve.
pub async fn start_cluster(run: &Rc<Run>) -> Result<()> {
    let roles = [vec![(Role::Node, None); run.plan.nodes], vec![(Role::Coordinator, None); run.plan.coordinators]];
    launch_all(run, roles.concat()).await
}

async fn launch_all(run: &Rc<Run>, mut processes: Vec<(Role, Option<Name>)>) -> Result<()> {
    let mut rng = run.new_rng();
    processes.shuffle(&mut rng);
    for (role, name) in processes {
        run.launch(role, name)?.takes_requests.set(role == Role::Coordinator);
        sleep(millis(0..50, &mut rng)).await;
    }
    recover(run).await
}

/// Kills every process and starts it anew, so that only the store is left of what they knew, or only a backup.
pub async fn restart(run: &Rc<Run>) -> Result<()> {
    let backup = if run.plan.restores { backup::download(run, &mut run.new_rng()).await? } else { None };
    let (processes, mut rng) = ([Role::Node, Role::Coordinator].map(|role| run.staying(role)).concat(), run.new_rng());
    processes.iter().for_each(|process| run.kill(process));
    if let Some(logs) = backup {
        backup::restore_into_empty_store(run, logs).await?;
    }
    let successors = processes.iter().map(|dead| (dead.role, rng.random_bool(0.7).then(|| dead.name.clone())));
    launch_all(run, successors.collect()).await
}

/// Waits until a coordinator says that it is ready, or is told to stop.
pub async fn await_readiness(coordinator: &Process) -> Result<()> {
    let has_left = || !coordinator.is_alive() || coordinator.is_leaving.get();
    within(RECOVERY, async || if has_left() { Ok(()) } else { readiness(coordinator).await }).await
}

/// Waits until every coordinator is ready, and every node has work.
pub async fn recover(run: &Rc<Run>) -> Result<()> {
    let is_ready = async || {
        // As a supervisor would, after the last one was refused.
        if run.staying(Role::Node).is_empty() {
            run.launch(Role::Node, None)?;
        }
        let nodes: BTreeSet<Name> = run.staying(Role::Node).iter().map(|node| node.name.clone()).collect();
        let table = run.world.state().table();
        let hosts: BTreeSet<Name> =
            table.placements.values().filter_map(|post| Some(table.host(post.holder?)?.name.clone())).collect();
        ensure!(hosts == nodes, "the work is on {hosts:?}, but the nodes are {nodes:?}");
        ensure!(!table.is_moving(), "work is still being handed over");
        for coordinator in run.staying(Role::Coordinator) {
            readiness(&coordinator).await?;
        }
        Ok(())
    };
    within(RECOVERY, is_ready).await
}

async fn readiness(coordinator: &Process) -> Result<()> {
    let readiness = coordinator.serve(async |networks| networks.readiness().await).await;
    readiness.context("a coordinator has died")?.with_context(|| format!("{} is not ready", coordinator.name))
}

async fn within(limit: Duration, check: impl AsyncFn() -> Result<()>) -> Result<()> {
    let deadline = Instant::now() + limit;
    loop {
        sleep_until(deadline.min(Instant::now() + POLL_INTERVAL)).await;
        let is_last = Instant::now() >= deadline;
        match check().await {
            Err(fault) if is_last => bail!("the cluster has not recovered in {limit:?}: {fault:#}"),
            Err(_) => {}
            Ok(()) => return Ok(()),
        }
    }
}

/// Lets all that is under way arrive. A takeover among it fences an owner, which learns of that at its next write.
async fn settle(run: &Rc<Run>) -> Result<()> {
    let (directories, drained_at) = (DirectoryId::all().collect::<Vec<_>>(), run.world.state().drained_at());
    sleep_until(drained_at).await;
    let writes = async || {
        let name = format!("probe-{}", run.now().step).into();
        collections::scatter(run, name, &directories, &mut run.new_rng()).await?.map(drop).context("it refuses writes")
    };
    within(RECOVERY, writes).await?;
    recover(run).await?;
    // Whatever traffic was stored without an answer has arrived by now, and the next replaces it for certain.
    run.model.borrow_mut().jam.writes.iter_mut().for_each(|(call, _)| call.end = call.end.min(run.now()));
    let is_certain = async || {
        live::put_traffic(run, &mut run.new_rng()).await?;
        run.model.borrow().jam.is_settled(run.now()).then_some(()).context("it refuses traffic")
    };
    if run.plan.has_traffic {
        within(RECOVERY, is_certain).await?;
    }
    run.model.borrow_mut().profile_set.writes.iter_mut().for_each(|(call, _)| call.end = call.end.min(run.now()));
    let is_certain = async || {
        forecast::upload(run, &mut run.new_rng()).await?;
        run.model.borrow().profile_set.is_settled(run.now()).then_some(()).context("it refuses profiles")
    };
    within(RECOVERY, is_certain).await?;
    run.may_fail.set(false);
    Ok(())
}

/// Reads everything and checks it against the history. Then it checks queries against what was read, which leaves no doubt.
pub async fn inspect(run: &Rc<Run>) -> Result<()> {
    if run.may_fail.get() {
        settle(run).await?;
    }
    let (rng, start) = (&mut run.new_rng(), run.now());
    let names = if run.plan.is_heavy { &[CARS, CRATES][..] } else { &[CARS] };
    collections::read_settings(run, rng).await?;
    let (mut listed, mut held, keys) = (Vec::new(), Vec::new(), run.model.borrow().keys.len());
    for collection in names {
        listed.extend(objects::list(run, collection, rng).await?.into_iter().flatten());
    }
    for key in 0..keys {
        held.extend(claims::amend(run, key, Amendment::None, rng).await?);
    }
    let found = run.model.borrow().as_found(&listed, &held, Call { start, end: run.now(), variant: 0 })?;
    // A lease that has just run out by the registry's clock may still run by a shard's.
    sleep(2 * Duration::from_millis(run.plan.skew.0.unsigned_abs())).await;
    let history = run.model.replace(found);
    for collection in names {
        objects::list(run, collection, rng).await?;
        searches::whole_fleet(run, collection, rng).await?;
    }
    for _ in 0..3 {
        searches::whole_fleet(run, CARS, rng).await?;
        searches::nearest(run, rng).await?;
        objects::read_any(run, rng).await?;
    }
    zones::inspect(run, &listed, rng).await?;
    forecast::nearest(run, rng).await?;
    live::inspect(run, run.now(), rng).await?;
    run.model.replace(history);
    Ok(())
}
