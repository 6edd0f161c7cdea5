//! The sender's side of the replication links, along which an owner passes its state to the actors downstream.
//!
//! Messages on a link are numbered. The receiver takes only the next one, or the start of a full set that is newer than
//! all it has had. So whatever is lost, repeated, late or from a former owner changes nothing.

use nearway_map::{Epoch, ShardId};
use nearway_protocol::{Address, Answer, Fault, Request, UpdateSeq};
use rustc_hash::FxHashMap;

/// How often one round resends the full set to an actor that keeps rejecting it.
const MAX_RESENDS: u8 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum LinkState {
    #[default]
    NeedsFullSet,
    InSync,
    /// It needs a full set, and does not answer. Rounds skip it.
    Unreachable,
}

#[derive(Clone, Debug, Default)]
struct Link {
    state: LinkState,
    /// The receiver's epoch, from its last reply.
    epoch: Epoch,
    sent: u64,
    resends: u8,
    is_watched: bool,
}

#[derive(Debug)]
pub struct Links {
    epoch: Epoch,
    /// Consecutive by [`Address::index`].
    addresses: Vec<Address>,
    links: Vec<Link>,
    /// `false` only if every link is in sync, which saves a round from scanning them.
    may_lag: bool,
}

impl Links {
    pub fn to(addresses: impl Iterator<Item = Address>) -> Self {
        let addresses: Vec<Address> = addresses.collect();
        Self { epoch: Epoch(0), links: vec![Link::default(); addresses.len()], addresses, may_lag: true }
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub(super) fn begin(&mut self, epoch: Epoch) {
        self.epoch = epoch;
    }

    fn place(&self, address: Address) -> Option<usize> {
        address.index().checked_sub(self.addresses.first()?.index()).filter(|&place| place < self.links.len())
    }

    fn link(&mut self, address: Address) -> Option<&mut Link> {
        self.place(address).map(|place| &mut self.links[place])
    }

    pub fn is_in_sync(&self, address: Address) -> bool {
        self.place(address).is_some_and(|place| self.links[place].state == LinkState::InSync)
    }

    pub fn is_unreachable(&self, address: Address) -> bool {
        self.place(address).is_some_and(|place| self.links[place].state == LinkState::Unreachable)
    }

    pub fn epoch_of(&self, address: Address) -> Epoch {
        self.place(address).map(|place| self.links[place].epoch).unwrap_or_default()
    }

    /// An actor that is not in sync.
    pub fn first_out_of_sync(&self) -> Option<Address> {
        self.may_lag.then(|| self.addresses.iter().copied().find(|&address| !self.is_in_sync(address)))?
    }

    /// The answer to a request, or an error if it has made a change that some actor `must_know` and has missed.
    pub fn confirm_all(&self, answer: Answer, must_know: bool) -> Answer {
        let behind = self.first_out_of_sync().filter(|_| must_know && answer.is_ok());
        behind.map_or(answer, |actor| Err(actor.unavailable("is away; the change is stored, and will reach it")))
    }

    /// The actors that must be sent a full set now. They count as in sync from here on.
    pub fn take_needing_full_set(&mut self) -> Vec<Address> {
        let mut behind = Vec::new();
        if self.may_lag {
            for (link, &address) in self.links.iter_mut().zip(&self.addresses) {
                if link.state == LinkState::NeedsFullSet {
                    link.state = LinkState::InSync;
                    behind.push(address);
                }
            }
        }
        behind
    }

    /// The same for one actor.
    pub fn take_if_needing_full_set(&mut self, address: Address) -> bool {
        let link = self.link(address).filter(|link| link.state == LinkState::NeedsFullSet);
        link.map(|link| link.state = LinkState::InSync).is_some()
    }

    /// Drops the unsent updates of shards that have fallen out of sync, and returns the shards that need a full set.
    pub fn take_shards_needing_full_set<U>(&mut self, unsent: &mut FxHashMap<ShardId, U>) -> Vec<ShardId> {
        unsent.retain(|&shard, _| self.is_in_sync(Address::Shard(shard)));
        self.take_needing_full_set().into_iter().filter_map(Address::shard).collect()
    }

    /// Numbers the next chunk of each unsent update. `take_chunk` also returns whether more of that update remains.
    pub fn next_chunks<U>(
        &mut self,
        unsent: &mut FxHashMap<ShardId, U>,
        take_chunk: impl Fn(&mut U, UpdateSeq) -> (Request, bool),
    ) -> Vec<(Address, Request)> {
        let mut calls = Vec::new();
        unsent.retain(|&shard, update| {
            let (chunk, has_more) = take_chunk(update, self.next_seq(Address::Shard(shard)));
            calls.push((Address::Shard(shard), chunk));
            has_more
        });
        calls
    }

    /// Schedules a full set for every reachable actor.
    pub fn resend_all(&mut self) {
        let present = self.links.iter_mut().filter(|link| link.state == LinkState::InSync);
        present.for_each(|link| link.state = LinkState::NeedsFullSet);
        self.may_lag = true;
    }

    pub fn next_seq(&mut self, to: Address) -> UpdateSeq {
        let sent = self.link(to).map_or(0, |link| {
            link.sent += 1;
            link.sent
        });
        UpdateSeq(self.epoch, sent)
    }

    /// Records a reply: the receiver's epoch if it accepted the message, or else the reason.
    pub fn record_reply(&mut self, from: Address, outcome: Result<Epoch, Fault>) {
        self.may_lag |= outcome.is_err();
        let Some(link) = self.link(from) else { return };
        if let Ok(epoch) | Err(Fault::WrongEpoch(epoch)) = outcome {
            link.epoch = epoch;
        }
        match outcome {
            Ok(_) => {}
            Err(Fault::OutOfSequence | Fault::WrongEpoch(_)) if link.resends < MAX_RESENDS => {
                (link.state, link.resends) = (LinkState::NeedsFullSet, link.resends + 1);
            }
            Err(_) => link.state = LinkState::Unreachable,
        }
    }

    pub(super) fn resync(&mut self, from: Address, epoch: Epoch) {
        if let Some(link) = self.link(from).filter(|link| link.state == LinkState::Unreachable || link.epoch < epoch) {
            link.state = LinkState::NeedsFullSet;
            self.may_lag = true;
        }
    }

    pub(super) fn on_reachable(&mut self, from: Address) {
        if let Some(link) = self.link(from) {
            link.is_watched = false;
            if link.state == LinkState::Unreachable {
                link.state = LinkState::NeedsFullSet;
            }
        }
    }

    /// Ends a round. Returns the unreachable actors that nobody is polling yet.
    pub(super) fn end_round(&mut self) -> Vec<Address> {
        let mut lost = Vec::new();
        if std::mem::take(&mut self.may_lag) {
            for (link, &address) in self.links.iter_mut().zip(&self.addresses) {
                link.resends = 0;
                self.may_lag |= link.state != LinkState::InSync;
                if link.state == LinkState::Unreachable && !std::mem::replace(&mut link.is_watched, true) {
                    lost.push(address);
                }
            }
        }
        lost
    }
}
