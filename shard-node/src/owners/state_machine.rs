//! What each kind of owner implements. An [`Owner`](super::Owner) calls these methods in rounds.

use bytes::Bytes;
use nearway_map::{NodePair, ScopedId, Timestamp};
use nearway_protocol::{Address, Answer, Request};
use nearway_runtime::store::Durability;

use super::links::Links;

/// Calls that are sent concurrently.
pub type Calls = Vec<(Address, Request)>;

/// What a request has changed, which must have reached the shards before it is acknowledged.
pub enum Affected {
    Nothing,
    /// All of the owner's state.
    Everything,
    Objects(Vec<ScopedId>),
    Roads(Vec<NodePair>),
}

/// The state that an owner keeps.
pub trait StateMachine {
    fn links(&mut self) -> &mut Links;

    /// Applies a record of the log or of a snapshot.
    fn replay(&mut self, record: &[u8]) -> Result<(), String>;

    /// Called once, after the last record.
    fn finish_replay(&mut self) {}

    /// Why the recovered state cannot be served, if so.
    fn refusal(&self) -> Option<String> {
        None
    }

    /// Answers a request if it changes nothing.
    fn read(&self, now: Timestamp, request: &Request) -> Option<Answer>;

    /// Answers a read during a round, if the round does not affect it.
    fn read_during_round(&self, _now: Timestamp, _request: &Request) -> Option<Answer> {
        None
    }

    /// Whether a change has reached the actors directly downstream, but not yet the shards behind them.
    fn is_propagating(&self) -> bool {
        false
    }

    /// Begins a round by dropping what has expired.
    fn expire(&mut self, now: Timestamp);

    /// Applies a write in memory.
    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Affected);

    /// The record of this round's changes, if there are any.
    fn log_record(&self) -> Option<(Bytes, Durability)>;

    /// Whether the round's record has more than its requests asked for, and so cannot pass for a deletion.
    fn adds_state(&self) -> bool {
        false
    }

    /// Rolls back this round's changes, after their record could not be stored.
    fn roll_back(&mut self);

    /// Commits the round's changes, and returns the first calls that replicate them.
    fn publish(&mut self) -> Calls;

    /// Takes the replies to the last calls, and returns the next calls.
    fn on_replies(&mut self, answers: Vec<(Address, Answer)>) -> Calls;

    /// At the end of a round: the answer, or an error if the change has not reached every actor that needs it.
    fn confirm(&self, answer: Answer, affected: Affected) -> Answer;

    /// A call that no round waits for, and that is not repeated if it fails. It is asked for at each tick, unless the
    /// last one is still under way.
    fn notification(&mut self, _now: Timestamp) -> Option<(Address, Request)> {
        None
    }

    /// Whether much of the state has been dropped since the last call, so that a snapshot would free space.
    fn has_shrunk(&mut self) -> bool {
        false
    }

    /// Whether a snapshot would be any shorter than a log that has grown long.
    fn is_worth_a_snapshot(&self) -> bool {
        true
    }

    /// Lowers this owner's snapshot threshold by n/64, so that the directories do not all snapshot at once.
    fn snapshot_stagger(&self) -> usize {
        0
    }

    fn snapshot(&self) -> Vec<Bytes>;
}
