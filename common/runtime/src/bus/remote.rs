//! The client side of the bus between processes. It looks an actor's node up in the placement table, and retries each
//! call until it is answered or times out.
//!
//! An unanswered call is resent to the same instance of its actor, whose [`RpcServer`] executes a write only once. It
//! goes to another instance only if it is idempotent, or was refused before it had any effect.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nearway_map::{Epoch, Name};
use nearway_protocol::{ActorId, Address, Answer, Caller, Code, Fault, NetworkMap, NetworkVersion, Request};
use rustc_hash::FxHashMap;
use tokio::sync::oneshot;

use super::interface::{Bus, NetworkBus, Router};
use super::packet::{self, Packet, PacketHeader};
use super::server::{RpcServer, Target};
use super::{MAX_SWAP_WAIT, MOVING, SWAPPING};
use crate::cluster::{ClusterMetrics, Listener, PeerId, Placement, PlacementTable, Transport, TransportError};
use crate::lock::lock;

/// Timeouts are counted in ticks, so that a stall of the caller itself does not make its calls time out.
const TICK: Duration = Duration::from_millis(20);
const fn ticks(millis: u32) -> u32 {
    millis / TICK.as_millis() as u32
}
const RESEND_AFTER: u32 = ticks(300);
const MAX_SILENCE: u32 = ticks(1500);
/// How long a call waits for an actor that is starting after a failure.
const START_TIMEOUT: u32 = ticks(500);
const HANDOVER_TIMEOUT: u32 = ticks(15_000);
/// A long request gets one extra tick per this many bytes before `MAX_SILENCE` starts to count.
const BYTES_PER_TICK: usize = 64 << 10;
/// Ends a call even if its node keeps replying `Working`.
const CALL_TIMEOUT: u32 = ticks(30_000);
const MAX_OPEN_CALLS: usize = 1 << 16;

/// One instance of an actor: its process, and the epoch in which it was placed there.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Route {
    peer: PeerId,
    actor: ActorId,
    epoch: Epoch,
}

/// A call that has no answer yet. `age`, and the times in its stage, are ticks since it began.
struct OpenCall {
    origin: (Caller, NetworkVersion),
    to: Address,
    body: Bytes,
    is_write: bool,
    is_portable: bool,
    /// The ticks for which a swap has held it. They do not count in its `age`.
    held: u32,
    /// Whether it waits for an actor that is starting.
    waits_for_start: bool,
    caller: oneshot::Sender<Result<Bytes, Fault>>,
    age: u32,
    stage: CallStage,
}

enum CallStage {
    Sent { route: Route, silent_from: u32 },
    Waiting { until: u32 },
}

#[derive(Default)]
struct ClientState {
    table: Arc<PlacementTable>,
    /// Why the table may be missing or out of date, for error messages.
    table_error: Option<String>,
    /// The remaining ticks during which an actor that was handed over may still be starting.
    handover_ticks: u32,
    open: FxHashMap<u64, OpenCall>,
    last_number: u64,
}

/// The router of a coordinator or a node in a cluster.
pub struct RemoteRouter {
    transport: Arc<dyn Transport>,
    metrics: ClusterMetrics,
    /// Receives incoming calls. A coordinator has none.
    server: Option<Arc<RpcServer>>,
    calls: Mutex<ClientState>,
}

impl RemoteRouter {
    pub fn new(transport: &Arc<dyn Transport>, metrics: &ClusterMetrics, server: Option<Arc<RpcServer>>) -> Arc<Self> {
        let (transport, metrics) = (Arc::clone(transport), metrics.clone());
        let bus = Arc::new(Self { transport, metrics, server, calls: Mutex::default() });
        bus.transport.listen(Arc::downgrade(&bus) as _);
        bus
    }

    pub fn set_table(&self, table: &Arc<PlacementTable>, table_error: Option<&str>) {
        let mut calls = lock(&self.calls);
        let is_new_handover = |placement: &Placement| placement.is_handed_over && placement.epoch > calls.table.epoch;
        if table.epoch != calls.table.epoch && table.placements.values().any(is_new_handover) {
            calls.handover_ticks = HANDOVER_TIMEOUT;
        }
        (calls.table, calls.table_error) = (Arc::clone(table), table_error.map(str::to_owned));
    }

    /// Drives resends and timeouts, so it must run for as long as the bus is used.
    pub async fn run_timer(&self) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(TICK).await;
            self.tick();
        }
    }

    /// Starts a new attempt, with a new call number.
    fn dispatch(&self, calls: &mut ClientState, mut call: OpenCall) {
        let actor = match calls.table.topology.resolve(call.origin, call.to, call.is_portable) {
            Ok(Some(actor)) => actor,
            Ok(None) => return calls.hold(call),
            Err(fault) => return drop(call.caller.send(Err(fault))),
        };
        let Some((route, is_closing)) = calls.route(actor) else {
            let cause = calls.table_error.as_deref().unwrap_or("start a nearway-shard-node");
            return call.fail(format_args!("is on no node: {cause}"));
        };
        // The lease is checked after the route is read, so that a node that has lost its lease never reaches a newer
        // actor. Nor may it wait for a handover, since it reads no new table until its actors have stopped.
        if self.server.as_ref().is_some_and(|server| !server.has_lease()) {
            return call.fail("cannot be called by a node without a lease");
        }
        if is_closing {
            return calls.postpone(call, MOVING);
        }
        calls.last_number += 1;
        call.stage = CallStage::Sent { route, silent_from: call.age + (call.body.len() / BYTES_PER_TICK) as u32 };
        match self.transmit(calls.last_number, route, &call) {
            Ok(()) => _ = calls.open.insert(calls.last_number, call),
            Err(TransportError::Down(cause)) => call.fail(format_args!("cannot be reached: {cause}")),
            Err(error @ TransportError::Congested) => calls.postpone(call, &format!("cannot be called: {error}")),
            Err(error @ TransportError::TooLarge) => _ = call.caller.send(Err(Code::TooLarge.because(error).into())),
        }
    }

    fn try_inline(
        &self,
        origin: (Caller, NetworkVersion),
        to: Address,
        request: Request,
    ) -> ControlFlow<Answer, Request> {
        let Some(server) = &self.server else { return ControlFlow::Continue(request) };
        let calls = lock(&self.calls);
        let route = calls.table.topology.resolve(origin, to, false).ok().flatten().and_then(|to| calls.route(to));
        drop(calls);
        match route {
            Some((Route { peer, actor, epoch }, false)) if peer == self.transport.id() => {
                server.try_inline(Target { actor, epoch }, request)
            }
            _ => ControlFlow::Continue(request),
        }
    }

    fn transmit(&self, number: u64, route: Route, call: &OpenCall) -> Result<(), TransportError> {
        let header = PacketHeader::Call { number, to: route.actor, epoch: route.epoch };
        self.transport.send(route.peer, Packet { header, body: call.body.clone() }.encode())
    }

    fn tick(&self) {
        let calls = &mut *lock(&self.calls);
        calls.handover_ticks = calls.handover_ticks.saturating_sub(1);
        let is_due = |&number: &u64, call: &mut OpenCall| {
            call.age += 1;
            match &mut call.stage {
                _ if call.caller.is_closed() => true,
                CallStage::Waiting { until } => call.age >= *until,
                &mut CallStage::Sent { route, silent_from } => {
                    let silence = call.age.saturating_sub(silent_from);
                    let is_over = silence >= MAX_SILENCE || call.age >= CALL_TIMEOUT;
                    let must_resend = !is_over && silence > 0 && silence % RESEND_AFTER == 0;
                    self.metrics.calls_repeated.inc_by(must_resend.into());
                    is_over || must_resend && matches!(self.transmit(number, route, call), Err(TransportError::Down(_)))
                }
            }
        };
        let due: Vec<OpenCall> = calls.open.extract_if(is_due).map(|(_, call)| call).collect();
        due.into_iter().for_each(|call| self.retry_or_fail(calls, call));
    }

    /// Continues a call whose back-off has ended, or whose attempt got no answer.
    fn retry_or_fail(&self, calls: &mut ClientState, call: OpenCall) {
        let has_moved_from = |route: Route| match calls.table.topology.resolve(call.origin, call.to, call.is_portable) {
            Ok(Some(actor)) => calls.route(actor).is_some_and(|(current, _)| current != route),
            Ok(None) | Err(_) => true,
        };
        match call.stage {
            _ if call.caller.is_closed() => {}
            CallStage::Sent { route, .. } if call.is_write || !has_moved_from(route) => {
                let host = calls.table.hosts.iter().find(|host| host.peer == route.peer);
                let node = host.map_or_else(|| "its node".to_owned(), |host| format!("the node {:?}", host.name));
                call.fail(format_args!("is away: {node} does not answer"));
            }
            _ => self.dispatch(calls, call),
        }
    }
}

impl ClientState {
    /// Where an actor is, and whether it is closing there.
    fn route(&self, actor: ActorId) -> Option<(Route, bool)> {
        let placement = self.table.placements.get(&actor)?;
        let peer = self.table.host(placement.holder?)?.peer;
        Some((Route { peer, actor, epoch: placement.epoch }, placement.closing.is_some()))
    }

    /// Schedules another attempt after a back-off, or fails the call if it has waited long enough.
    fn postpone(&mut self, mut call: OpenCall, reason: &str) {
        let actor = self.table.topology.resolve(call.origin, call.to, call.is_portable);
        let Ok(Some(actor)) = actor else { return self.hold(call) };
        let placement = self.table.placements.get(&actor);
        let is_planned = reason.ends_with(MOVING)
            || self.table.topology.is_switching()
            || placement.is_some_and(|it| it.is_moving() || (it.is_handed_over && self.handover_ticks > 0));
        let timeout = if is_planned { HANDOVER_TIMEOUT } else { START_TIMEOUT };
        if !call.waits_for_start || call.age >= timeout {
            let reason = reason.strip_prefix(&format!("{} ", call.to)).unwrap_or(reason);
            return call.fail(reason);
        }
        call.stage = CallStage::Waiting { until: call.age + (call.age / 4).clamp(1, ticks(100)) };
        self.keep(call);
    }

    /// Has a call that waits for a swap dispatched again at the next tick.
    fn hold(&mut self, call: OpenCall) {
        if call.held >= ticks(MAX_SWAP_WAIT.as_millis() as u32) {
            return call.fail(SWAPPING);
        }
        self.keep(OpenCall { held: call.held + 1, age: 0, stage: CallStage::Waiting { until: 0 }, ..call });
    }

    fn keep(&mut self, call: OpenCall) {
        self.last_number += 1;
        self.open.insert(self.last_number, call);
    }
}

impl OpenCall {
    fn fail(self, reason: impl std::fmt::Display) {
        let _ = self.caller.send(Err(self.to.unavailable(reason)));
    }
}

impl Bus for NetworkBus<RemoteRouter> {
    fn send(&self, to: Address, request: Request) -> BoxFuture<'static, Answer> {
        let Self { router, origin, validator } = self;
        let request = match router.try_inline(*origin, to, request) {
            ControlFlow::Break(answer) => return std::future::ready(answer).boxed(),
            ControlFlow::Continue(request) => request,
        };
        let (mut body, (caller, reply)) = (Vec::with_capacity(256), oneshot::channel());
        packet::write(&mut body, &request);
        let call = OpenCall {
            origin: *origin,
            to,
            body: body.into(),
            is_write: request.is_write(),
            is_portable: request.is_portable(),
            held: 0,
            waits_for_start: !matches!(request, Request::Ping(_)),
            caller,
            age: 0,
            stage: CallStage::Waiting { until: 0 },
        };
        let calls = &mut *lock(&router.calls);
        if calls.open.len() < MAX_OPEN_CALLS || request.is_replication() {
            router.dispatch(calls, call);
        } else {
            _ = call.caller.send(Err(Code::Overloaded.because(format!("{MAX_OPEN_CALLS} calls are under way")).into()));
        }
        let (validator, malformed) = (validator.clone(), router.metrics.dropped_malformed.clone());
        // The caller decodes the answer, to keep that work off the transport's threads.
        async move {
            let body = reply.await.unwrap_or_else(|_| Err(to.unavailable("cannot be called any more")))?;
            let is_valid = |answer: &Answer| answer.iter().all(|response| validator.accepts_response(response));
            packet::read(&body).filter(is_valid).unwrap_or_else(|| {
                malformed.inc();
                Err(to.unavailable("sent an answer that cannot be read"))
            })
        }
        .boxed()
    }
}

impl Router for RemoteRouter {
    fn bus(self: Arc<Self>, caller: Caller, network: &NetworkMap) -> Arc<dyn Bus> {
        NetworkBus::new(self, caller, network)
    }

    fn host(&self, of: ActorId) -> Option<Name> {
        let table = &lock(&self.calls).table;
        Some(table.host(table.placements.get(&of)?.holder?)?.name.clone())
    }

    fn is_swapping(&self) -> bool {
        lock(&self.calls).table.topology.is_switching()
    }
}

impl Listener for RemoteRouter {
    fn receive(&self, from: PeerId, packet: Bytes) {
        let Some(Packet { header, body }) = Packet::decode(&packet) else {
            return self.metrics.dropped_malformed.inc();
        };
        match header {
            PacketHeader::Call { number, to: actor, epoch } => {
                self.server.iter().for_each(|server| server.receive((from, number), Target { actor, epoch }, &body))
            }
            PacketHeader::Reply { number } => {
                let Some(call) = lock(&self.calls).open.remove(&number) else { return };
                _ = call.caller.send(Ok(body));
            }
            PacketHeader::Working { number } => {
                if let Some(call) = lock(&self.calls).open.get_mut(&number)
                    && let CallStage::Sent { silent_from, .. } = &mut call.stage
                {
                    *silent_from = call.age;
                }
            }
            PacketHeader::NotYet { number, reason } => {
                let calls = &mut *lock(&self.calls);
                calls.open.remove(&number).into_iter().for_each(|call| calls.postpone(call, &reason));
            }
        }
    }

    fn bounce(&self, to: PeerId) {
        let calls = &mut *lock(&self.calls);
        let is_lost =
            |_: &u64, call: &mut OpenCall| matches!(call.stage, CallStage::Sent { route, .. } if route.peer == to);
        let lost: Vec<OpenCall> = calls.open.extract_if(is_lost).map(|(_, call)| call).collect();
        lost.into_iter().for_each(|call| self.retry_or_fail(calls, call));
    }
}
