//! The simulated transport. A packet lands in its process's inbox, and is received only when that process runs.

use std::sync::Weak;
use std::time::Duration;

use bytes::Bytes;
use nearway_protocol::{Answer, Request, msgpack};
use nearway_runtime::bus::{Packet, PacketHeader};
use nearway_runtime::cluster::{Listener, MAX_PACKET_BYTES, PeerId, Transport, TransportError};
use rand::RngExt;

use super::data::Arrival;
use super::network::{Party, Transit, long_delay};
use super::state::{Link, State};
use crate::simulate::options::Sabotage;

impl State {
    fn deliver(&mut self, sender: &str, from: PeerId, to: PeerId, packet: Bytes) {
        if let Some(port) = self.ports.get(&to) {
            self.trace.absorb((to, &packet));
            self.trace.note("wire", || format!("{sender} > {}: {}", port.name, describe(&packet)));
            _ = port.arrivals.send(Arrival::Packet(from, packet));
        } else if let Some(back) = self.transit(Party::Process(to), Party::Process(from)).arrival() {
            self.plan(back, move |state| {
                _ = state.ports.get(&from).map(|port| port.arrivals.send(Arrival::Bounce(to)))
            });
        }
    }
}

impl Transport for Link {
    fn id(&self) -> PeerId {
        self.id
    }

    fn send(&self, to: PeerId, packet: Bytes) -> Result<(), TransportError> {
        let (mut state, from) = (self.world.state(), self.id);
        if packet.len() > MAX_PACKET_BYTES {
            return Err(TransportError::TooLarge);
        }
        let transit = state.transit(Party::Process(from), Party::Process(to));
        if matches!(transit, Transit::Refused) || !state.ports.contains_key(&from) {
            return Err(TransportError::Down("the simulated network is down".into()));
        }
        let duplication = state.network.conditions.duplication;
        let echo = state.rng.random_bool(duplication).then(|| long_delay(&mut state.rng));
        let packet = (state.sabotage == Some(Sabotage::Handoff))
            .then(|| without_destinations(&packet))
            .flatten()
            .unwrap_or(packet);
        for arrival in [Some(Duration::ZERO), echo].into_iter().filter_map(|delay| Some(transit.arrival()? + delay?)) {
            let (sender, packet) = (self.name.clone(), packet.clone());
            state.plan(arrival, move |state| state.deliver(&sender, from, to, packet));
        }
        Ok(())
    }

    fn listen(&self, listener: Weak<dyn Listener>) {
        if let Some(port) = self.world.state().ports.get(&self.id) {
            port.listener.get_or_init(|| listener);
        }
    }
}

fn describe(bytes: &Bytes) -> String {
    let Some(Packet { header, body }) = Packet::decode(bytes) else { return format!("{bytes:?}") };
    match header {
        PacketHeader::Call { .. } => format!("{header:?} {:?}", msgpack::read_compact::<Request>(&mut &*body)),
        PacketHeader::Reply { .. } => format!("{header:?} {:?}", msgpack::read_compact::<Answer>(&mut &*body)),
        _ => format!("{header:?}"),
    }
}

/// Keeps a shard from learning where the objects that leave it have gone. `None` for any packet but an update.
fn without_destinations(bytes: &Bytes) -> Option<Bytes> {
    let Packet { header, body } = Packet::decode(bytes)?;
    let Request::ObjectUpdate(mut update) = msgpack::read_compact(&mut &*body).ok()? else { return None };
    update.changes.removals.iter_mut().for_each(|removal| removal.moved_to = None);
    Some(Packet { header, body: rmp_serde::to_vec(&Request::ObjectUpdate(update)).ok()?.into() }.encode())
}
