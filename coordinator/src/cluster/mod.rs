//! A coordinator in a cluster. It hosts no actors and keeps nothing. While its lease is the oldest, it also leads.

pub(crate) mod placement;
mod plan;
mod reload;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, try_join_all};
use nearway_map::Epoch;
use nearway_protocol::{ActorId, Caller, CheckReady, Maps, Stage};
use nearway_runtime::bus::{RemoteRouter, Router};
use nearway_runtime::cluster::{Backend, JoinError, MapSource, Member, MemberRole, Report};
use tokio::time::sleep;

use self::reload::Requester;
use crate::service::Networks;

/// With a fresh copy of the catalog, queries go on while the registry is away.
const CATALOG_REFRESH_INTERVAL: Duration = Duration::from_secs(1);

pub struct Coordinator {
    pub networks: Arc<Networks>,
    router: Arc<RemoteRouter>,
    member: Member,
    requester: Requester,
    /// Asks whether the actors that a swap has started are ready, for the table of this epoch.
    probe: Option<(Epoch, BoxFuture<'static, bool>)>,
}

impl Coordinator {
    pub fn new((maps, source): (Maps, Arc<dyn MapSource>), backend: Backend) -> Result<Self> {
        let router = RemoteRouter::new(&backend.transport, &backend.metrics, None);
        router.set_table(&Arc::default(), Some("this coordinator is joining its cluster"));
        let (networks, requests) = Networks::new(&maps, router.clone(), Arc::clone(&backend.store))?;
        let member = Member::new(MemberRole::Coordinator, maps, networks.checked(source), backend);
        Ok(Self { networks, router, member, requester: Requester::new(requests), probe: None })
    }

    /// The services work while this runs. It fails if the cluster refuses this process.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let (router, networks) = (Arc::clone(&self.router), Arc::clone(&self.networks));
        tokio::select! {
            biased;
            never = router.run_timer() => match never {},
            never = refresh_catalog_for_ever(&networks) => match never {},
            outcome = self.participate(stop) => outcome?,
        }
        self.member.leave().await;
        Ok(())
    }

    async fn participate(&mut self, stop: impl Future<Output = ()>) -> Result<(), JoinError> {
        let (mut stop, mut was_leader) = (std::pin::pin!(stop), false);
        while stop.as_mut().now_or_never().is_none() {
            self.member.step().await?;
            let is_leader = self.member.is_leader();
            if !std::mem::replace(&mut was_leader, is_leader) && is_leader {
                tracing::info!("this coordinator leads");
            }
            if is_leader && self.member.last_error().is_none() && self.member.knows_all_hosts() {
                self.lead().await;
            }
            self.follow();
            self.requester.step(&mut self.member).await;
            sleep(self.member.poll_interval()).await;
        }
        Ok(())
    }

    /// The services change before the table, so that a request that is superseded finds its successor.
    fn follow(&mut self) {
        let table = Arc::clone(self.member.table());
        let serving = self.member.maps().find(|maps| *maps.layout() == table.topology.serving);
        serving.or(self.member.maps().next()).into_iter().for_each(|maps| self.networks.serve(maps));
        self.router.set_table(&table, self.member.last_error());
        let applied = table.reloads.last().and_then(|reload| reload.served_since).unwrap_or_default();
        self.member.report(Report { applied, ..Report::default() });
    }

    async fn lead(&mut self) {
        let (ready, member) = (self.ready_stage(), &mut self.member);
        let leases: Vec<_> = member.members().collect();
        let Some(layout) = member.maps().next().map(Maps::layout) else { return };
        if let Some(table) = plan::next_table(member.table(), member.next_epoch(), (layout, &leases), ready) {
            member.publish(&table).await;
        }
    }

    /// The stage of the swap, if the actors that it waits for are ready. It never waits itself, since the lease must be renewed.
    fn ready_stage(&mut self) -> Option<Stage> {
        let table = Arc::clone(self.member.table());
        let (awaited, networks) = (table.topology.awaited(), self.member.maps().next()?.networks());
        self.probe.take_if(|(epoch, _)| *epoch != table.epoch);
        if self.probe.is_none() && !awaited.is_empty() {
            self.router.set_table(&table, None);
            let ask = |ActorId { network, address }| {
                Arc::clone(&self.router)
                    .bus(Caller::Actor, &networks[network.id.index()])
                    .send(address, CheckReady.into())
            };
            self.probe = Some((table.epoch, try_join_all(awaited.into_iter().map(ask)).map(|it| it.is_ok()).boxed()));
        }
        let is_ready = self.probe.as_mut()?.1.as_mut().now_or_never()?;
        self.probe = None;
        table.topology.swap.as_ref().filter(|_| is_ready).map(|swap| swap.stage)
    }
}

async fn refresh_catalog_for_ever(networks: &Networks) -> Infallible {
    loop {
        let _ = networks.first().refresh_catalog().await;
        sleep(CATALOG_REFRESH_INTERVAL).await;
    }
}
