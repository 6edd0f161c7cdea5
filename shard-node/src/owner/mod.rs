//! What directories and the registry have in common: they own durable state, and change it in rounds.
//!
//! A round decides the waiting requests, appends one record for all of them, tells the actors downstream, and only
//! then replies. Reads are answered between rounds, so they see nothing that could still be undone. An [`Owner`] is a
//! state machine: events and the time go in, and effects come out.

pub mod record;

use std::collections::VecDeque;

use bytes::Bytes;
use nearway_common::error::Code;
use nearway_common::message::{Address, Answer, Fault, Request};
use nearway_common::store::{Durability, Recovered, Sequence, StoreError};
use nearway_common::units::Timestamp;

const MOST_REQUESTS_A_ROUND: usize = 256;
/// A log is cut short once it is longer than this, and than twice its last snapshot.
const LEAST_LOG_BYTES: usize = 1 << 20;

/// Calls that are made side by side.
pub type Wave = Vec<(Address, Request)>;

/// The state that an owner keeps.
pub trait Books {
    /// Applies a record of the log or of a snapshot.
    fn replay(&mut self, record: &[u8]) -> Result<(), String>;

    /// Called once, after the last record.
    fn replayed(&mut self) {}

    /// Answers a request if it changes nothing.
    fn read(&self, now: Timestamp, request: &Request) -> Option<Answer>;

    /// Begins a round by dropping what has run out.
    fn expire(&mut self, now: Timestamp);

    fn decide(&mut self, now: Timestamp, request: Request) -> Answer;

    /// The record of this round's changes, if there are any.
    fn draft(&self) -> Option<(Bytes, Durability)>;

    /// Takes back what [`Books::draft`] recorded.
    fn undo(&mut self);

    /// Closes the round's changes, and returns the first calls that pass them on.
    fn publish(&mut self) -> Wave;

    /// Takes the answers to a wave, and returns the next. An actor that failed gets everything again in a later round.
    fn follow_up(&mut self, answers: Vec<(Address, Answer)>) -> Wave;

    /// Whether much that the log holds has been dropped since this was last asked, with no record to show for it.
    fn has_shrunk(&mut self) -> bool {
        false
    }

    fn snapshot(&self) -> Vec<Bytes>;
}

/// `Ticket` is whatever leads back to a caller.
pub enum Event<Ticket> {
    Request(Ticket, Request),
    Appended(Result<Sequence, StoreError>),
    Answered(Vec<(Address, Answer)>),
    Snapshotted(Result<(), StoreError>),
    Tick,
}

pub enum Effect<Ticket> {
    Reply(Ticket, Answer),
    /// Leads to [`Event::Appended`].
    Append {
        after: Sequence,
        record: Bytes,
        durability: Durability,
    },
    /// Leads to [`Event::Answered`].
    Send(Wave),
    /// Leads to [`Event::Snapshotted`].
    Snapshot {
        last: Sequence,
        records: Vec<Bytes>,
    },
}

struct Decided<Ticket> {
    ticket: Ticket,
    answer: Answer,
    /// What comes from upstream is not logged here, so a failing disk does not fail it.
    needs_log: bool,
}

pub struct Owner<B, Ticket> {
    books: B,
    waiting: VecDeque<(Ticket, Request)>,
    /// `Some` while a round is under way.
    round: Option<Vec<Decided<Ticket>>>,
    last: Sequence,
    log_bytes: usize,
    snapshot_bytes: usize,
    is_snapshotting: bool,
}

impl<B: Books, Ticket> Owner<B, Ticket> {
    pub fn recover(mut books: B, recovered: Recovered) -> Result<Self, String> {
        let Recovered { snapshot, tail, last } = recovered;
        let [snapshot_bytes, log_bytes] = [&snapshot, &tail].map(|records| records.iter().map(Bytes::len).sum());
        snapshot.into_iter().chain(tail).try_for_each(|record| books.replay(&record))?;
        books.replayed();
        Ok(Self {
            books,
            waiting: VecDeque::new(),
            round: None,
            last,
            log_bytes,
            snapshot_bytes,
            is_snapshotting: false,
        })
    }

    pub fn handle(&mut self, now: Timestamp, event: Event<Ticket>, effects: &mut Vec<Effect<Ticket>>) {
        match event {
            Event::Request(ticket, request) => self.waiting.push_back((ticket, request)),
            Event::Appended(appended) => {
                match appended {
                    Ok(last) => self.last = last,
                    Err(fault) => {
                        self.books.undo();
                        let fault = Code::Internal.because(format_args!("the write was not stored: {fault}"));
                        self.fail(&fault.into(), |decided| decided.needs_log);
                    }
                }
                let wave = self.books.publish();
                self.send(wave, effects);
            }
            Event::Answered(answers) => {
                if let Some(fault) = answers.iter().find_map(|(_, answer)| answer.as_ref().err()) {
                    self.fail(fault, |_| true);
                }
                let wave = self.books.follow_up(answers);
                self.send(wave, effects);
            }
            // After a failure the log is still whole, and the next try comes when it has grown again.
            Event::Snapshotted(_) => self.is_snapshotting = false,
            Event::Tick if self.round.is_none() => self.begin_round(now, Vec::new(), effects),
            Event::Tick => {}
        }
        while self.round.is_none() && !self.waiting.is_empty() {
            let writes = self.answer_reads(now, effects);
            if !writes.is_empty() {
                self.begin_round(now, writes, effects);
            }
        }
    }

    /// Returns the requests for the next round.
    fn answer_reads(&mut self, now: Timestamp, effects: &mut Vec<Effect<Ticket>>) -> Vec<(Ticket, Request)> {
        let mut writes = Vec::new();
        while writes.len() < MOST_REQUESTS_A_ROUND
            && let Some((ticket, request)) = self.waiting.pop_front()
        {
            match self.books.read(now, &request) {
                Some(answer) => effects.push(Effect::Reply(ticket, answer)),
                None => writes.push((ticket, request)),
            }
        }
        writes
    }

    fn begin_round(&mut self, now: Timestamp, writes: Vec<(Ticket, Request)>, effects: &mut Vec<Effect<Ticket>>) {
        self.books.expire(now);
        let decide = |(ticket, request): (Ticket, Request)| {
            let needs_log = !request.is_replication();
            Decided { ticket, needs_log, answer: self.books.decide(now, request) }
        };
        self.round = Some(writes.into_iter().map(decide).collect());
        if let Some((record, durability)) = self.books.draft() {
            self.log_bytes += record.len();
            effects.push(Effect::Append { after: self.last, record, durability });
        } else {
            let wave = self.books.publish();
            self.send(wave, effects);
        }
    }

    fn fail(&mut self, fault: &Fault, affected: impl Fn(&Decided<Ticket>) -> bool) {
        let spoilt = self.round.iter_mut().flatten().filter(|decided| affected(decided));
        spoilt.for_each(|decided| decided.answer = Err(fault.clone()));
    }

    /// An empty wave ends the round.
    fn send(&mut self, wave: Wave, effects: &mut Vec<Effect<Ticket>>) {
        if !wave.is_empty() {
            return effects.push(Effect::Send(wave));
        }
        effects.extend(
            self.round.take().into_iter().flatten().map(|decided| Effect::Reply(decided.ticket, decided.answer)),
        );
        let is_long = self.log_bytes > LEAST_LOG_BYTES.max(2 * self.snapshot_bytes);
        if !self.is_snapshotting && (self.books.has_shrunk() || is_long) {
            let records = self.books.snapshot();
            (self.log_bytes, self.snapshot_bytes) = (0, records.iter().map(Bytes::len).sum());
            self.is_snapshotting = true;
            effects.push(Effect::Snapshot { last: self.last, records });
        }
    }
}
