//! What keeps an actor's copy of an owner's state complete, and the calls that tell whether an actor serves.
//!
//! Every stream of updates follows one rule. A receiver takes only the update that follows its last one, or a newer one
//! that begins a full set. After any other, the sender sends the full set again.

use bytes::Bytes;
use nearway_map::{Epoch, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Address, Fault};

/// The sequence number of an update from one owner to one actor: the owner's epoch, and a counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UpdateSeq(pub Epoch, pub u64);

/// From an actor that has just started, to each owner upstream: asks for the full set.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Resync {
    pub from: Address,
    pub epoch: Epoch,
}

/// Any actor that runs answers, even one that cannot serve yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ping;

/// Succeeds only once the actor is ready. A shard answers with the number of its objects, an owner with its
/// [`LastAppend`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CheckReady;

/// Asks an owner for records that give its whole state, or for the next part of those.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExportLog {
    pub next: Option<ExportCursor>,
}

/// The export, and the first record that has not been sent.
pub type ExportCursor = (UpdateSeq, usize);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LogPart {
    pub records: Vec<Bytes>,
    pub next: Option<ExportCursor>,
}

/// When an owner last wrote to the store and whether that failed, as one number that grows with the time. Zero if it
/// has not written yet.
#[derive(Clone, Copy, Debug, Default)]
pub struct LastAppend(pub usize);

impl LastAppend {
    pub fn new(at: Timestamp, has_failed: bool) -> Self {
        Self((at.0.max(0) as usize) << 1 | usize::from(has_failed))
    }

    pub fn has_failed(self) -> bool {
        self.0 & 1 == 1
    }
}

/// The receiver's end of a stream of updates: refuses gaps, repeats and former owners.
#[derive(Clone, Copy, Debug, Default)]
pub struct SeqChecker {
    last: Option<UpdateSeq>,
}

impl SeqChecker {
    pub fn accept(&mut self, sequence: UpdateSeq, begins_full_set: bool) -> Result<(), Fault> {
        let follows =
            |UpdateSeq(epoch, number)| Some(sequence) == number.checked_add(1).map(|next| UpdateSeq(epoch, next));
        if if begins_full_set { self.last < Some(sequence) } else { self.last.is_some_and(follows) } {
            self.last = Some(sequence);
            Ok(())
        } else {
            Err(Fault::OutOfSequence)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receiver_takes_only_the_next_message_or_a_newer_full_set() {
        let mut checker = SeqChecker::default();
        let mut takes =
            |epoch, number, begins_full_set| checker.accept(UpdateSeq(Epoch(epoch), number), begins_full_set).is_ok();
        assert!(!takes(4, 1, false), "a change before any full set");
        assert!(takes(4, 2, true) && takes(4, 3, false));
        assert!(!takes(4, 3, false) && !takes(4, 2, true), "repeats");
        assert!(!takes(4, 5, false), "a gap");
        assert!(!takes(5, 4, false) && takes(5, 1, true), "a new owner");
        assert!(!takes(4, 2, false) && !takes(4, 9, true), "the former owner");
    }
}
