//! What the tests of the buses share.

mod contract;
mod format;
mod server;

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorContext, Context, Handler};
use nearway_map::{Epoch, Name, Timestamp};
use nearway_protocol::*;
use nearway_testkit::random;
use rand::SeedableRng;
use rand::rngs::StdRng;
use tokio::time::Instant;

use crate::bus::{Envelope, Mailbox, Replier};
use crate::cluster::{Host, KvRevision, LeaseTimer, PeerId, Placement, PlacementTable};

const REGISTRY: Address = Address::Registry;
const EPOCH: Epoch = Epoch(7);

/// Answers `ReadClaims` with a claim for each key, and keeps each `CountObjects` waiting until a `Ping` comes. Requests
/// with no special meaning get the number of requests so far.
#[derive(Default)]
struct TestActor {
    waiting: Vec<Replier>,
    count: usize,
}

impl Actor for TestActor {
    type Context = Context<Self>;
}

impl Handler<Envelope> for TestActor {
    type Result = ();

    fn handle(&mut self, Envelope { request, replier }: Envelope, context: &mut Context<Self>) {
        self.count += 1;
        match request {
            Request::ReadClaims(read) => {
                let claim = |key: Name| Some(Claim { id: key.clone(), key, eta: None, expires_at: Timestamp(0) });
                replier.reply(Ok(ReadClaims::reply(read.keys.into_iter().map(claim).collect())));
            }
            Request::CountObjects(_) => self.waiting.push(replier),
            Request::Ping(_) => {
                self.waiting.drain(..).for_each(|replier| replier.reply(Ok(CountObjects::reply(Vec::new()))));
                replier.reply(Ok(Ping::reply(())));
            }
            Request::ReadCatalog(_) => replier.reply(Err(Fault::StaleCatalog)),
            Request::DropCollection(drop) if drop.name == "stop" => context.stop(),
            _ => replier.reply(Ok(CheckReady::reply(self.count))),
        }
    }
}

fn test_actor() -> Mailbox {
    Mailbox::new(TestActor::default().start().recipient())
}

fn network() -> NetworkMap {
    let map = Arc::new(random::map(&mut StdRng::seed_from_u64(1)));
    NetworkMap { name: "car".into(), version: NetworkVersion::default(), map }
}

fn validator() -> Validator {
    Validator(network().map)
}

fn long_lease() -> Arc<LeaseTimer> {
    let lease_timer = LeaseTimer::default();
    lease_timer.extend(Instant::now() + Duration::from_secs(3600));
    Arc::new(lease_timer)
}

/// A table that places the registry on `peer`.
fn table(peer: PeerId, closing: Option<Epoch>) -> Arc<PlacementTable> {
    let host = Host { id: KvRevision(1), name: "a".into(), peer };
    let placement = Placement { holder: Some(host.id), epoch: EPOCH, closing, ..Placement::default() };
    Arc::new(PlacementTable {
        hosts: vec![host],
        placements: [(ActorId::REGISTRY, placement)].into(),
        ..PlacementTable::default()
    })
}
