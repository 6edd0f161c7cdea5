//! The transport on core NATS, with one subject per peer. Callers only fill a bounded queue; one task sends its
//! contents, and another reads what arrives.

mod delivery;
mod frame;
#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;
mod reassembler;
mod receiver;
mod sender;
mod state;

use std::sync::{Arc, Weak};

use bytes::Bytes;
use tokio::task::JoinHandle;

use self::delivery::Delivery;
use self::state::TransportState;
use super::connection::Connection;
use super::names::Names;
use crate::cluster::{ClusterMetrics, Listener, MAX_PACKET_BYTES, PeerId, Transport, TransportError};
use crate::lock::lock;
use crate::schedule::drop_after_ready_tasks;

pub struct NatsTransport {
    state: Arc<TransportState>,
    tasks: [JoinHandle<()>; 2],
}

impl NatsTransport {
    pub fn new(
        connection: Arc<Connection>,
        names: Names,
        metrics: ClusterMetrics,
        threads: usize,
    ) -> std::io::Result<Self> {
        let state = Arc::new(TransportState::new(connection, names, metrics));
        let receiving = receiver::run(state.clone(), Delivery::new(&state, threads)?);
        Ok(Self { tasks: [tokio::spawn(receiving), tokio::spawn(sender::run(state.clone()))], state })
    }
}

/// Wakes the sending task when it is dropped, which happens even if the caller's runtime stops.
struct WakeSender(Arc<TransportState>);

impl Drop for WakeSender {
    fn drop(&mut self) {
        self.0.queue_filled.notify_one();
    }
}

impl Drop for NatsTransport {
    fn drop(&mut self) {
        self.tasks.iter().for_each(JoinHandle::abort);
    }
}

impl Transport for NatsTransport {
    fn id(&self) -> PeerId {
        self.state.id
    }

    fn send(&self, to: PeerId, packet: Bytes) -> Result<(), TransportError> {
        let state = &*self.state;
        if packet.len() > MAX_PACKET_BYTES {
            return Err(TransportError::TooLarge);
        }
        if to != state.id {
            state.connection.check().map_err(|error| TransportError::Down(error.to_string()))?;
        }
        state.admit(&packet)?;
        let mut queue = lock(&state.queue);
        queue.push((to, packet));
        let is_first = queue.len() == 1;
        drop(queue);
        if is_first {
            // The caller's thread first finishes the work that is ready, whose packets then share a frame with this one.
            drop_after_ready_tasks(WakeSender(Arc::clone(&self.state)));
        }
        Ok(())
    }

    fn listen(&self, listener: Weak<dyn Listener>) {
        self.state.listener.get_or_init(|| listener);
    }
}
