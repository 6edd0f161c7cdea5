//! The server side of the bus between processes: the only way in to a node's actors.
//!
//! No request gets in and no answer gets out unless the node's lease is valid. Replies to writes are cached, so a write
//! that arrives twice is executed once.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use nearway_map::Epoch;
use nearway_protocol::{ActorId, Address, Answer, Code, Fault, Request, Validator};
use rustc_hash::FxHashMap;

use super::mailbox::{Mailbox, ReplyTarget};
use super::packet::{self, PacketHeader};
use crate::cluster::{ClusterMetrics, LeaseTimer, PeerId, Transport, TransportError};
use crate::lock::lock;

/// A write that is older than every reply in the cache is refused, since it may be a duplicate.
const MAX_REPLY_CACHE_BYTES: usize = 16 << 20;
const CACHE_ENTRY_OVERHEAD: usize = 128;
const LONG_REPLY_BYTES: usize = 2 << 20;

/// A caller, and the number that it gave to one attempt of a call.
type CallId = (PeerId, u64);

/// The instance of an actor that a call is for.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub actor: ActorId,
    pub epoch: Epoch,
}

/// Counts the requests that an actor has yet to answer.
#[derive(Clone, Default)]
pub struct InFlight(Arc<()>);

impl InFlight {
    pub fn is_empty(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }
}

/// An actor that takes calls, and the placement epoch that they must name.
struct Endpoint {
    epoch: Epoch,
    mailbox: Mailbox,
    validator: Validator,
    in_flight: InFlight,
}

#[derive(Default)]
struct ServerState {
    endpoints: FxHashMap<ActorId, Arc<Endpoint>>,
    /// The calls in flight (`None`), and the cached replies.
    calls: FxHashMap<CallId, Option<Bytes>>,
    cache_order: VecDeque<CallId>,
    cache_bytes: usize,
    /// For each caller, the highest call number whose reply was evicted from the cache.
    evicted_up_to: FxHashMap<PeerId, u64>,
}

pub struct RpcServer {
    transport: Arc<dyn Transport>,
    metrics: ClusterMetrics,
    lease_timer: Arc<LeaseTimer>,
    state: Mutex<ServerState>,
}

impl RpcServer {
    pub fn new(transport: &Arc<dyn Transport>, metrics: &ClusterMetrics, lease_timer: Arc<LeaseTimer>) -> Arc<Self> {
        let (transport, metrics) = (Arc::clone(transport), metrics.clone());
        Arc::new(Self { transport, metrics, lease_timer, state: Mutex::default() })
    }

    pub fn has_lease(&self) -> bool {
        self.lease_timer.is_valid()
    }

    pub fn actors(&self) -> Vec<ActorId> {
        lock(&self.state).endpoints.keys().copied().collect()
    }

    /// The number of unanswered requests of each open actor.
    pub fn queue_depths(&self) -> Vec<(ActorId, usize)> {
        let endpoints = &lock(&self.state).endpoints;
        endpoints.iter().map(|(&actor, endpoint)| (actor, endpoint.mailbox.queue_depth())).collect()
    }

    pub fn open(&self, actor: ActorId, epoch: Epoch, mailbox: Mailbox, validator: Validator) {
        let endpoint = Endpoint { epoch, mailbox, validator, in_flight: InFlight::default() };
        lock(&self.state).endpoints.insert(actor, Arc::new(endpoint));
    }

    /// Removes the actor's endpoint. Later callers are told to retry.
    pub fn close(&self, actor: ActorId) -> InFlight {
        lock(&self.state).endpoints.remove(&actor).map(|endpoint| endpoint.in_flight.clone()).unwrap_or_default()
    }

    /// Lets an actor of this node answer a caller on this node at once, with nothing encoded.
    pub(super) fn try_inline(&self, to: Target, request: Request) -> ControlFlow<Answer, Request> {
        let endpoint = lock(&self.state).endpoint(to).map(|it| (it.in_flight.clone(), it));
        let Some((_in_flight, endpoint)) = endpoint.filter(|_| self.has_lease()) else {
            return ControlFlow::Continue(request);
        };
        endpoint
            .mailbox
            .try_inline(request)
            .map_break(|answer| if self.has_lease() { answer } else { Err(without_lease(to.actor.address)) })
    }

    pub(super) fn receive(self: &Arc<Self>, id: CallId, target: Target, body: &[u8]) {
        let ((caller, number), to) = (id, target.actor.address);
        let Some(request) = packet::read::<Request>(body) else {
            return self.metrics.dropped_malformed.inc();
        };
        let mut state = lock(&self.state);
        if let Some(cached) = state.calls.get(&id) {
            let reply = cached.clone().unwrap_or_else(|| PacketHeader::Working { number }.encode());
            return drop(self.transport.send(caller, reply));
        }
        state.calls.insert(id, None);
        let is_write = request.is_write();
        let is_evicted = is_write && state.evicted_up_to.get(&caller).is_some_and(|&up_to| number <= up_to);
        let endpoint = state.endpoint(target);
        let _in_flight = endpoint.as_ref().map(|endpoint| endpoint.in_flight.clone());
        drop(state);
        if endpoint.as_ref().is_some_and(|endpoint| !endpoint.validator.accepts_request(&request)) {
            lock(&self.state).calls.remove(&id);
            return self.metrics.dropped_malformed.inc();
        }
        let call = IncomingCall { server: Arc::clone(self), id, to, is_write, is_answered: false, _in_flight };
        match endpoint {
            _ if is_evicted => call.answer(Err(to.unavailable("got a write too late to tell whether it is new"))),
            _ if !self.has_lease() => call.answer(Err(without_lease(to))),
            None => call.answer(Err(to.not_yet("is starting on its node"))),
            // This thread receives for every actor of the node, so it must outlive a panic in one.
            Some(endpoint) => match catch_unwind(AssertUnwindSafe(|| endpoint.mailbox.try_inline(request))) {
                Ok(ControlFlow::Break(answer)) => call.answer(answer),
                Ok(ControlFlow::Continue(request)) => {
                    endpoint.mailbox.enqueue(to, request, ReplyTarget::Remote(Box::new(|answer| call.answer(answer))))
                }
                Err(_) => call.answer(Err(to.unavailable("has met a bug"))),
            },
        }
    }

    fn reply(&self, call: &IncomingCall, answer: Answer) {
        let ((caller, number), to) = (call.id, call.to);
        let refusal = |fault: Fault| PacketHeader::Reply { number }.encode_with(&Answer::Err(fault));
        let mut reply = match answer {
            _ if !self.has_lease() => refusal(without_lease(to)),
            Err(Fault::NotYet(reason)) => PacketHeader::NotYet { number, reason }.encode(),
            answer => PacketHeader::Reply { number }.encode_with(&answer),
        };
        // After any other transport error the caller asks again, or its call times out.
        if let Err(error @ TransportError::TooLarge) = self.transport.send(caller, reply.clone()) {
            reply = refusal(Code::TooLarge.because(format_args!("the answer of {to} is too large: {error}")).into());
            _ = self.transport.send(caller, reply.clone());
        }
        match call.is_write {
            true => lock(&self.state).cache_reply(call.id, Bytes::copy_from_slice(&reply)),
            // A long reply may still be in transit when the caller asks again, and must not be sent twice.
            false if reply.len() > LONG_REPLY_BYTES => {
                lock(&self.state).cache_reply(call.id, PacketHeader::Working { number }.encode())
            }
            false => _ = lock(&self.state).calls.remove(&call.id),
        }
    }
}

fn without_lease(to: Address) -> Fault {
    to.unavailable("is on a node whose lease has lapsed")
}

impl ServerState {
    fn endpoint(&self, Target { actor, epoch }: Target) -> Option<Arc<Endpoint>> {
        self.endpoints.get(&actor).filter(|it| it.epoch == epoch).cloned()
    }

    fn cache_reply(&mut self, id: CallId, reply: Bytes) {
        self.cache_bytes += CACHE_ENTRY_OVERHEAD + reply.len();
        self.calls.insert(id, Some(reply));
        self.cache_order.push_back(id);
        while self.cache_bytes > MAX_REPLY_CACHE_BYTES
            && let Some(oldest @ (caller, number)) = self.cache_order.pop_front()
        {
            let reply = self.calls.remove(&oldest).flatten().unwrap_or_default();
            self.cache_bytes -= CACHE_ENTRY_OVERHEAD + reply.len();
            let up_to = self.evicted_up_to.entry(caller).or_default();
            *up_to = number.max(*up_to);
        }
    }
}

/// A call that an actor has yet to answer. If the actor stops and drops it, the caller gets an error.
struct IncomingCall {
    server: Arc<RpcServer>,
    id: CallId,
    to: Address,
    is_write: bool,
    is_answered: bool,
    _in_flight: Option<InFlight>,
}

impl IncomingCall {
    fn answer(mut self, answer: Answer) {
        self.is_answered = true;
        self.server.reply(&self, answer);
    }
}

impl Drop for IncomingCall {
    fn drop(&mut self) {
        if !self.is_answered {
            self.server.reply(self, Err(self.to.unavailable("has stopped")));
        }
    }
}
