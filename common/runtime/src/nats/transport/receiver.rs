//! Delivers incoming packets and bounces to the listener. A bad frame is dropped whole and counted.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::{Message, StatusCode};
use bytes::Bytes;
use futures_util::stream::SelectAll;
use futures_util::{FutureExt, StreamExt};
use tokio::task::unconstrained;
use tokio::time::{MissedTickBehavior, interval};

use super::delivery::Delivery;
use super::frame::{self, Frame, FrameError};
use super::reassembler::Reassembler;
use super::state::TransportState;
use crate::cluster::PeerId;

/// The reply to a fragment that tells the sender to abandon the packet.
const DROPPED: Bytes = Bytes::from_static(b"dropped");

/// The frames that have arrived are read together, up to this many packets.
const MAX_PACKETS_AT_ONCE: usize = 1024;

pub async fn run(state: Arc<TransportState>, delivery: Delivery) {
    let (mut frames, mut bounces) = (SelectAll::new(), SelectAll::new());
    let mut clients = state.connection.clients();
    clients.mark_changed();
    let mut receiver =
        Receiver { state: &state, inbox: state.names.inbox() + ".", reassembler: Reassembler::default(), delivery };
    let mut sweeps = interval(Duration::from_secs(5));
    sweeps.set_missed_tick_behavior(MissedTickBehavior::Delay);
    // Per poll, the connection reads more messages than tokio's budget lets this task take, so they would pile up.
    unconstrained(async {
        loop {
            tokio::select! {
                Some(message) = frames.next() => {
                    let mut next = Some(message);
                    while let Some(message) = next {
                        receiver.on_frame(message).await;
                        let has_room = receiver.delivery.pending.len() < MAX_PACKETS_AT_ONCE;
                        next = if has_room { frames.next().now_or_never().flatten() } else { None };
                    }
                    receiver.delivery.flush();
                }
                Some(message) = bounces.next() => receiver.on_bounce(&message),
                // A client renews its subscriptions by itself when it reconnects. While one replaces another, both are
                // subscribed, and the queue group makes sure that a frame reaches only one.
                Ok(()) = clients.changed() => {
                    let Some(client) = clients.borrow_and_update().clone() else { continue };
                    frames.extend(client.queue_subscribe(state.names.peer(state.id), "peer".into()).await);
                    bounces.extend(client.subscribe(format!("{}*", state.names.bounce_prefix(state.id))).await);
                }
                _ = sweeps.tick() => receiver.reassembler.expire(Instant::now()),
            }
        }
    })
    .await
}

struct Receiver<'a> {
    state: &'a TransportState,
    inbox: String,
    reassembler: Reassembler,
    delivery: Delivery,
}

impl Receiver<'_> {
    async fn on_frame(&mut self, message: Message) {
        match frame::parse(&message.payload) {
            Ok(Frame::Batch { from, packets }) => self.deliver(from, packets),
            Ok(Frame::Fragment(fragment)) => {
                let added = self.reassembler.add(Instant::now(), &fragment);
                let ack = if added.is_ok() { Bytes::new() } else { DROPPED };
                match added {
                    Ok(packet) => self.deliver(fragment.from, packet),
                    Err(error) => self.count_dropped(error),
                }
                if let Some(reply) = message.reply.filter(|reply| reply.starts_with(&self.inbox))
                    && let Ok(client) = self.state.connection.client()
                {
                    let _ = self.state.connection.while_connected(client.publish(reply, ack)).await;
                }
            }
            Err(error) => self.count_dropped(error),
        }
    }

    fn deliver(&mut self, from: PeerId, packets: impl IntoIterator<Item = Bytes>) {
        self.delivery.pending.extend(packets.into_iter().map(|packet| (from, packet)));
    }

    fn on_bounce(&self, message: &Message) {
        let to = message.subject.rsplit('.').next().and_then(|id| u64::from_str_radix(id, 16).ok());
        if let (Some(StatusCode::NO_RESPONDERS), Some(to), Some(listener)) = (message.status, to, self.state.listener())
        {
            listener.bounce(PeerId(to));
        }
    }

    fn count_dropped(&self, error: FrameError) {
        match error {
            FrameError::Malformed => self.state.metrics.dropped_malformed.inc(),
            FrameError::Oversized => self.state.metrics.dropped_oversized.inc(),
            FrameError::Version => self.state.metrics.dropped_version.inc(),
        }
    }
}
