//! What every [`Bus`] must do. Each function is run on the bus within a process, and on the bus over NATS.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, select_all, try_join_all};
use nearway_map::{CollectionId, DirectoryId, Name};
use nearway_protocol::*;
use tokio::time::timeout;

use super::{EPOCH, REGISTRY, long_lease, network, table, test_actor, validator};
use crate::bus::mailbox::MAX_QUEUE_DEPTH;
use crate::bus::{Bus, LocalRouter, RemoteRouter, Router, RpcServer};
use crate::contract::contract_tests;
use crate::nats::tests::{eventually, join, start};

async fn in_process(test: impl AsyncFnOnce(&(dyn Bus + 'static))) {
    let router = Arc::new(LocalRouter::default());
    router.attach(ActorId::REGISTRY, test_actor());
    test(&*router.bus(Caller::Request, &network())).await;
}

async fn on_nats(test: impl AsyncFnOnce(&(dyn Bus + 'static))) {
    let (server, node) = start().await;
    let rpc_server = RpcServer::new(&node.transport, &node.metrics, long_lease());
    rpc_server.open(ActorId::REGISTRY, EPOCH, test_actor(), validator());
    let _node_router = RemoteRouter::new(&node.transport, &node.metrics, Some(rpc_server));

    let caller = join(&server.url(), &[]).await;
    let router = RemoteRouter::new(&caller.transport, &caller.metrics, None);
    router.set_table(&table(node.transport.id(), None), None);
    let bus = Arc::clone(&router).bus(Caller::Request, &network());
    actix::spawn(async move { router.run_timer().await });
    eventually(async || bus.send(REGISTRY, Ping.into()).await).await;
    test(&*bus).await;
}

contract_tests!(
    each_of_many_calls_gets_its_own_answer,
    megabytes_go_there_and_back,
    a_fault_arrives_as_it_was_given,
    an_actor_that_is_absent_or_stops_is_unavailable,
    a_full_queue_sheds_requests_but_not_replication_and_then_recovers
);

async fn echo(bus: &(dyn Bus + 'static), keys: Vec<Name>) {
    let read = ReadClaims { collection: CollectionRef { id: CollectionId(0), revision: 0 }, keys: keys.clone() };
    let claims = bus.call(REGISTRY, read).await.unwrap();
    assert!(claims.into_iter().map(|claim| claim.unwrap().id).eq(keys));
}

async fn code(bus: &dyn Bus, to: Address, request: impl Into<Request>) -> Code {
    Error::from(bus.send(to, request.into()).await.unwrap_err()).code
}

async fn each_of_many_calls_gets_its_own_answer(bus: &(dyn Bus + 'static)) {
    join_all((0..1000).map(|n| echo(bus, vec![format!("*.> é {n}").into()]))).await;
}

async fn megabytes_go_there_and_back(bus: &(dyn Bus + 'static)) {
    echo(bus, (0..30_000).map(|n| format!("{n:0128}").into()).collect()).await;
}

async fn a_fault_arrives_as_it_was_given(bus: &(dyn Bus + 'static)) {
    assert_eq!(bus.call(REGISTRY, ReadCatalog).await, Err::<Arc<_>, _>(Fault::StaleCatalog));
}

async fn an_actor_that_is_absent_or_stops_is_unavailable(bus: &(dyn Bus + 'static)) {
    assert_eq!(code(bus, Address::Directory(DirectoryId(3)), CountObjects).await, Code::ShardUnavailable);
    let waiting = bus.send(REGISTRY, CountObjects.into());
    assert_eq!(code(bus, REGISTRY, DropCollection { name: "stop".into() }).await, Code::ShardUnavailable);
    assert_eq!(Error::from(waiting.await.unwrap_err()).code, Code::ShardUnavailable);
}

async fn a_full_queue_sheds_requests_but_not_replication_and_then_recovers(bus: &(dyn Bus + 'static)) {
    for _ in 0..2 {
        // Calls may arrive in any order, so any of them may be the one too many.
        let (shed, _, waiting) =
            select_all((0..=MAX_QUEUE_DEPTH).map(|_| bus.send(REGISTRY, CountObjects.into()))).await;
        assert_eq!(Error::from(shed.unwrap_err()).code, Code::Overloaded);
        let mut answers = try_join_all(waiting);
        loop {
            assert!(bus.send(REGISTRY, Ping.into()).await.is_ok());
            if let Ok(answers) = timeout(Duration::from_millis(100), &mut answers).await {
                break assert!(answers.is_ok());
            }
        }
    }
}
