//! What a node does with packets that are repeated, late, misdirected or damaged.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::FutureExt;
use nearway_map::{Epoch, NetworkId, ShardId};
use nearway_protocol::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::format::search_from;
use super::{EPOCH, REGISTRY, long_lease, network, table, test_actor, validator};
use crate::bus::server::Target;
use crate::bus::{InlineHandler, Packet, PacketHeader, RemoteRouter, Router, RpcServer, packet};
use crate::cluster::{ClusterMetrics, LeaseTimer, Listener, PeerId, Transport, TransportError};

const TARGET: Target = Target { actor: ActorId::REGISTRY, epoch: EPOCH };

#[derive(Default)]
struct Outbox(Mutex<Vec<Packet>>);

impl Transport for Outbox {
    fn id(&self) -> PeerId {
        PeerId(0)
    }

    fn send(&self, _: PeerId, packet: Bytes) -> Result<(), TransportError> {
        self.0.lock().unwrap().push(Packet::decode(&packet).unwrap());
        Ok(())
    }

    fn listen(&self, _: Weak<dyn Listener>) {}
}

struct Node {
    server: Arc<RpcServer>,
    outbox: Arc<Outbox>,
    lease_timer: Arc<LeaseTimer>,
    metrics: ClusterMetrics,
}

impl Node {
    fn test(test: impl AsyncFnOnce(Self)) {
        actix::System::new().block_on(async {
            let (outbox, lease_timer) = (Arc::new(Outbox::default()), long_lease());
            let metrics = ClusterMetrics::new().unwrap();
            let server = RpcServer::new(&(outbox.clone() as _), &metrics, Arc::clone(&lease_timer));
            server.open(ActorId::REGISTRY, EPOCH, test_actor(), validator());
            test(Self { server, outbox, lease_timer, metrics }).await;
        });
    }

    fn send(&self, number: u64, epoch: Epoch, request: impl Into<Request>) {
        self.server.receive((PeerId(1), number), Target { epoch, ..TARGET }, &body(request));
    }

    async fn reply(&self) -> Packet {
        let begun = Instant::now();
        while self.outbox.0.lock().unwrap().is_empty() {
            assert!(begun.elapsed() < Duration::from_secs(60), "no reply came");
            tokio::task::yield_now().await;
        }
        self.outbox.0.lock().unwrap().remove(0)
    }

    async fn count(&self) -> Result<usize, Code> {
        let answer: Answer = packet::read(&self.reply().await.body).unwrap();
        answer.and_then(CheckReady::unwrap).map_err(|fault| Error::from(fault).code)
    }
}

fn body(request: impl Into<Request>) -> Vec<u8> {
    rmp_serde::to_vec(&request.into()).unwrap()
}

fn write() -> DropCollection {
    DropCollection { name: "cabs".into() }
}

#[test]
fn a_write_that_comes_three_times_is_carried_out_once() {
    Node::test(async |node| {
        node.send(1, EPOCH, write());
        node.send(1, EPOCH, write());
        assert_eq!(node.reply().await.header, PacketHeader::Working { number: 1 });
        assert_eq!(node.count().await, Ok(1));
        node.send(1, EPOCH, write());
        assert_eq!(node.count().await, Ok(1));
    });
}

#[test]
fn a_write_that_was_told_to_wait_is_never_carried_out() {
    Node::test(async |node| {
        node.send(1, Epoch(8), write());
        node.server.open(ActorId::REGISTRY, Epoch(8), test_actor(), validator());
        node.send(1, Epoch(8), write());
        for _ in 0..2 {
            assert!(matches!(node.reply().await.header, PacketHeader::NotYet { number: 1, .. }));
        }
    });
}

#[test]
fn a_call_for_another_network_or_map_reaches_only_the_registry() {
    Node::test(async |node| {
        let (actors, mut numbers) = ([REGISTRY, Address::Live, Address::Shard(ShardId(0))], 1..);
        actors
            .into_iter()
            .for_each(|address| node.server.open(network().version.actor(address), EPOCH, test_actor(), validator()));
        for (id, map, reached) in [(0, 0, 3), (0, 1, 1), (1, 0, 1)] {
            let network = NetworkVersion { id: NetworkId(id), map };
            for ((rank, address), number) in actors.into_iter().enumerate().zip(&mut numbers) {
                node.server.receive(
                    (PeerId(1), number),
                    Target { actor: network.actor(address), epoch: EPOCH },
                    &body(CheckReady),
                );
                assert_eq!(matches!(node.reply().await.header, PacketHeader::Reply { .. }), rank < reached);
            }
        }
    });
}

#[test]
fn a_write_whose_answer_is_evicted_from_the_cache_is_refused() {
    Node::test(async |node| {
        for number in 1..150_000 {
            node.send(number, EPOCH, write());
            assert_eq!(node.count().await, Ok(number as usize));
        }
        node.send(1, EPOCH, write());
        assert_eq!(node.count().await, Err(Code::ShardUnavailable));
    });
}

#[test]
fn an_answer_does_not_leave_once_the_lease_has_lapsed() {
    Node::test(async |node| {
        node.send(1, EPOCH, CheckReady);
        node.lease_timer.end();
        assert_eq!(node.count().await, Err(Code::ShardUnavailable));
    });
}

#[test]
fn a_node_waits_for_a_handover_only_while_it_has_its_lease() {
    Node::test(async |Node { server, outbox, lease_timer, metrics }| {
        let router = RemoteRouter::new(&(outbox as _), &metrics, Some(server));
        router.set_table(&table(PeerId(1), Some(EPOCH)), None);
        let bus = router.bus(Caller::Actor, &network());
        assert!(bus.send(REGISTRY, CheckReady.into()).now_or_never().is_none());
        lease_timer.end();
        assert!(bus.send(REGISTRY, CheckReady.into()).now_or_never().is_some_and(|answer| answer.is_err()));
    });
}

#[test]
fn a_request_that_is_damaged_or_off_the_map_is_dropped_and_counted() {
    Node::test(async |node| {
        let [whole, off_the_map] = [0, 1 << 30].map(|junction| rmp_serde::to_vec(&search_from(junction)).unwrap());
        node.server.receive((PeerId(1), 1), TARGET, &off_the_map);
        (0..whole.len()).for_each(|cut| node.server.receive((PeerId(1), 2), TARGET, &whole[..cut]));
        node.server.receive((PeerId(1), 3), TARGET, &[&body(CheckReady)[..9], &[0x91; 100_000]].concat());
        assert_eq!(node.metrics.dropped_malformed.get(), whole.len() as u64 + 2);
        node.server.receive((PeerId(1), 0), TARGET, &whole);
        assert_eq!(node.count().await, Ok(1));
        let rng = &mut StdRng::seed_from_u64(1);
        for number in 4..4000 {
            let mut changed = whole.clone();
            changed[rng.random_range(0..whole.len())] = rng.random();
            let before = node.metrics.dropped_malformed.get();
            node.server.receive((PeerId(1), number), TARGET, &changed);
            assert!(node.metrics.dropped_malformed.get() > before || node.count().await.is_ok());
        }
    });
}

#[test]
fn a_panic_in_an_inline_request_fails_only_that_request() {
    struct PanicsOnWrites;
    impl InlineHandler for PanicsOnWrites {
        fn serve(&self, request: Request) -> ControlFlow<Answer, Request> {
            if request.is_write() { std::panic::resume_unwind(Box::new(())) } else { ControlFlow::Continue(request) }
        }
    }
    Node::test(async |node| {
        let mut mailbox = test_actor();
        mailbox.inline_handler = Some(Arc::new(PanicsOnWrites));
        node.server.open(ActorId::REGISTRY, EPOCH, mailbox, validator());
        node.send(1, EPOCH, write());
        assert_eq!(node.count().await, Err(Code::ShardUnavailable));
        node.send(2, EPOCH, CheckReady);
        assert_eq!(node.count().await, Ok(1));
    });
}
