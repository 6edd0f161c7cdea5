//! The actor round a shard that is about to move.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, pending};
use nearway_engine::Shard;
use nearway_map::{CollectionId, Epoch, Location, ShardId, Timestamp};
use nearway_protocol::*;
use nearway_runtime::bus::{Bus, LocalRouter, Router};
use nearway_runtime::store::NoStore;
use nearway_shard_node::actors::{self, ActorEnv, InitialState, Threads};

use crate::monitors::put_monitor;
use crate::system::street;

/// As if every other shard were waiting for this one to have gone.
struct Silence;

impl Bus for Silence {
    fn send(&self, _: Address, _: Request) -> BoxFuture<'static, Answer> {
        pending().boxed()
    }
}

#[test]
fn a_read_that_waits_for_other_shards_does_not_hold_up_a_handover() {
    let (map, id, own) = (Arc::new(street(40, 4)), CollectionId(0), Address::Shard(ShardId(0)));
    let cabs = Collection { revision: 1, ..Collection::new(id, "cabs".into(), Kind::Vehicles) };
    let catalog =
        Arc::new(Catalog { revision: 1, next_id: CollectionId(1), collections: vec![cabs], ..Catalog::default() });
    let mut shard = Box::new(Shard::alone(Arc::clone(&map), ShardId(0)));
    shard.apply(ObjectChanges { catalog: Some(catalog), ..ObjectChanges::default() });
    let (PutMonitor { key, query, .. }, origin) =
        (put_monitor(id, "m", None), map.locate(&Location::Node(1), 0.0).ok());
    let monitors = vec![Monitor { key, query, origin, destination: None, incarnation: 1, first_seq: 1 }];
    actix::System::new().block_on(async {
        let (threads, router) = (Threads::pool(Some(1)), Arc::new(LocalRouter::default()));
        let network = Maps::single(map).unwrap().networks()[0].clone();
        let (bus, actor) = (Arc::clone(&router).bus(Caller::Request, &network), network.version.actor(own));
        let env = ActorEnv {
            network,
            names: Vec::new(),
            bus: Arc::new(Silence),
            store: Arc::new(NoStore),
            clock: Arc::new(|| Timestamp(0)),
        };
        let running = actors::start(InitialState::Shard(shard, Epoch(0)), &threads, 0, env).await.unwrap();
        router.attach(actor, running.mailbox.clone());
        bus.send(own, MonitorUpdate { begins_full_set: true, monitors, ..MonitorUpdate::default() }.into())
            .await
            .unwrap();
        let mut read = bus.send(own, ReadMonitors { collection: id, ids: vec!["m".into()] }.into());
        bus.send(own, Ping.into()).await.unwrap();
        assert!((&mut read).now_or_never().is_none(), "the read must be waiting");
        running.begin_leaving();
        assert!(matches!(read.await, Err(Fault::NotYet(reason)) if reason.contains("moving")));
    });
}
