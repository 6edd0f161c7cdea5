//! A node of a cluster: it keeps a lease, and runs the actors that the placement table gives it.

mod hosted;
mod lifecycle;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::FutureExt;
use nearway_map::{Clock, Name};
use nearway_protocol::Maps;
use nearway_runtime::bus::{RemoteRouter, RpcServer};
use nearway_runtime::cluster::{Backend, MapSource, Member, MemberRole, Report};
use tokio::time::{Instant, sleep};

use self::hosted::HostedActors;
use self::lifecycle::NodeContext;
use crate::actors::{ProcessEnv, Threads};

/// A node that is leaving waits this long for the handover to make progress.
const MAX_HANDOVER_STALL: Duration = Duration::from_secs(20);
/// The same, while it cannot read the key-value store.
const MAX_STALL_WHEN_OFFLINE: Duration = Duration::from_secs(3);
/// After the handover, the node still tells callers with an old table to retry, for this long.
const LINGER: Duration = Duration::from_millis(500);

pub struct Node {
    member: Member,
    router: Arc<RemoteRouter>,
    actors: HostedActors,
}

impl Node {
    pub fn new(
        name: Name,
        (maps, source): (Maps, Arc<dyn MapSource>),
        backend: Backend,
        threads: Threads,
        clock: Clock,
    ) -> Self {
        let member = Member::new(MemberRole::Node(name), maps, source, backend.clone());
        let Backend { transport, metrics, store, .. } = backend;
        let server = RpcServer::new(&transport, &metrics, Arc::clone(member.lease_timer()));
        let router = RemoteRouter::new(&transport, &metrics, Some(Arc::clone(&server)));
        let env = ProcessEnv { router: router.clone(), store, clock };
        Self { member, router, actors: HostedActors::new(Rc::new(NodeContext::new(env, server, threads))) }
    }

    pub fn server(&self) -> Arc<RpcServer> {
        self.actors.server()
    }

    /// Serves until `stop`, and then hands its actors over. It fails if the cluster refuses it.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let router = Arc::clone(&self.router);
        let served = tokio::select! {
            biased;
            never = router.run_timer() => match never {},
            served = async {
                let served = self.serve(stop).await;
                self.actors.stop_all().await;
                served
            } => served,
        };
        self.member.leave().await;
        served
    }

    async fn serve(&mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let mut stop = std::pin::pin!(stop);
        while stop.as_mut().now_or_never().is_none() {
            self.step(false).await?;
        }
        tracing::info!("handing over");
        let (mut progress, mut epoch) = (Instant::now(), self.member.table().epoch);
        loop {
            self.step(true).await?;
            let table = self.member.table();
            if std::mem::replace(&mut epoch, table.epoch) != table.epoch {
                progress = Instant::now();
            }
            let Some(id) = self.member.id() else { return Ok(()) };
            if self.member.is_reported() && table.host(id).is_none() {
                sleep(LINGER).await;
                return Ok(());
            }
            let has_leader = self.member.members().any(|lease| lease.role == MemberRole::Coordinator);
            let max_stall =
                if self.member.last_error().is_some() { MAX_STALL_WHEN_OFFLINE } else { MAX_HANDOVER_STALL };
            if (!has_leader && self.member.last_error().is_none()) || progress.elapsed() > max_stall {
                tracing::warn!("no coordinator is there to hand over through; stopping without");
                return Ok(());
            }
        }
    }

    async fn step(&mut self, is_leaving: bool) -> Result<()> {
        let report = self.actors.report();
        self.member.report(Report { is_leaving, ..report });
        self.member.step().await?;
        self.router.set_table(self.member.table(), self.member.last_error());
        match self.member.id() {
            Some(id) => self.actors.follow(self.member.table(), id, &Vec::from_iter(self.member.maps())),
            // No actor of an expired lease may still run under the next one.
            None => self.actors.stop_all().await,
        }
        if let Some(actor) = self.actors.failed() {
            bail!("{} has failed; this node stops so that another takes over", actor.address);
        }
        sleep(self.member.poll_interval()).await;
        Ok(())
    }
}
