//! Hands incoming packets to the listener, which may decode and answer them on the spot. The receiving thread does that
//! itself for a few, and shares a backlog with helper threads.

use std::sync::Arc;
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};

use bytes::Bytes;

use super::state::TransportState;
use crate::cluster::PeerId;

/// Fewer packets are not worth waking a thread for.
const MIN_SHARE: usize = 16;
const MAX_QUEUED_SHARES: usize = 2;

type Packets = Vec<(PeerId, Bytes)>;

/// The helpers stop when this is dropped.
pub struct Delivery {
    state: Arc<TransportState>,
    helpers: Vec<SyncSender<Packets>>,
    pub pending: Packets,
}

fn deliver(state: &TransportState, packets: impl IntoIterator<Item = (PeerId, Bytes)>) {
    if let Some(listener) = state.listener() {
        packets.into_iter().for_each(|(from, packet)| listener.receive(from, packet));
    }
}

impl Delivery {
    pub fn new(state: &Arc<TransportState>, threads: usize) -> std::io::Result<Self> {
        let start = |_| {
            let ((helper, shares), state) = (sync_channel::<Packets>(MAX_QUEUED_SHARES), Arc::clone(state));
            let work = move || shares.into_iter().for_each(|share| deliver(&state, share));
            std::thread::Builder::new().name("packets".into()).spawn(work).map(|_| helper)
        };
        Ok(Self {
            state: Arc::clone(state),
            helpers: (1..threads).map(start).collect::<Result<_, _>>()?,
            pending: Vec::new(),
        })
    }

    /// What no helper has room for is handled here, which keeps this thread from reading more.
    pub fn flush(&mut self) {
        let share = MIN_SHARE.max(self.pending.len() / (self.helpers.len() + 1));
        for helper in &self.helpers {
            let Some(kept) = self.pending.len().checked_sub(share).filter(|&kept| kept >= share) else { break };
            if let Err(TrySendError::Full(back) | TrySendError::Disconnected(back)) =
                helper.try_send(self.pending.split_off(kept))
            {
                self.pending.extend(back);
            }
        }
        deliver(&self.state, self.pending.drain(..));
    }
}
