//! Runs a [`StateMachine`] in rounds, as a group commit. Events and the time go in, and effects come out.
//!
//! A round decides the waiting requests, appends one record for all of them, updates the actors downstream, and only
//! then replies. Reads wait for a round that affects them, so they see nothing that could still be rolled back. An
//! unreachable actor fails only the requests that affect it.

use std::collections::VecDeque;

use bytes::Bytes;
use nearway_map::{Epoch, Span, Timestamp};
use nearway_protocol::{Address, Answer, Code, ExportLog, Fault, LastAppend, Request, Response};
use nearway_runtime::store::{Durability, Recovered, Sequence, StoreError};

use super::exports::Exports;
use super::state_machine::{Affected, Calls, StateMachine};

const MAX_REQUESTS_PER_ROUND: usize = 256;
/// A log is compacted once it is longer than this, and than twice its last snapshot.
const MIN_LOG_BYTES: usize = 1 << 20;
/// While the store is full, any log that has grown is compacted, but not more often than this.
const FULL_STORE_SNAPSHOT_INTERVAL: Span = Span::from_seconds(2);
/// How long after a round the next may wait for more writes.
const MAX_GATHERING: Span = Span(5);
/// A write with this many rows for one directory is part of a batch that has rows for nearly all.
const MIN_BATCH_ROWS: usize = 3;

/// `Caller` is what a reply is sent to.
pub enum Event<Caller> {
    Request(Caller, Request),
    Appended(Result<Sequence, StoreError>),
    Replies(Vec<(Address, Answer)>),
    Snapshotted(Result<(), StoreError>),
    Notified,
    Reachable(Address),
    /// Whether the store now takes only deletions.
    StoreIsFull(bool),
    Tick,
    Timer,
}

pub enum Effect<Caller> {
    Reply(Caller, Answer),
    /// Leads to [`Event::Appended`].
    Append {
        after: Sequence,
        record: Bytes,
        durability: Durability,
        is_deletion: bool,
    },
    /// Leads to [`Event::Replies`].
    Send(Calls),
    /// Leads to [`Event::Notified`].
    Notify(Address, Request),
    /// Leads to [`Event::Snapshotted`].
    Snapshot {
        last: Sequence,
        records: Vec<Bytes>,
    },
    /// Leads to [`Event::Reachable`], once the actor answers again.
    AwaitReachable(Address),
    /// Leads to [`Event::Timer`].
    SetTimer(Span),
    /// The log may hold more than this owner knows. It answers nothing further, and must be recovered again.
    StepDown(StoreError),
}

fn is_batch(request: &Request) -> bool {
    matches!(request, Request::WriteObjects(write) if write.rows.len() >= MIN_BATCH_ROWS)
}

/// A request whose reply waits for the end of its round.
struct PendingReply<Caller> {
    caller: Caller,
    answer: Answer,
    affected: Affected,
    /// Updates from another owner are not logged here, so a failing disk does not fail them.
    needs_log: bool,
}

pub struct Owner<Caller> {
    state: Box<dyn StateMachine>,
    waiting: VecDeque<(Caller, Request)>,
    /// `Some` while a round is under way.
    round: Option<Vec<PendingReply<Caller>>>,
    last: Sequence,
    log_bytes: usize,
    snapshot_bytes: usize,
    is_snapshot_due: bool,
    is_snapshotting: bool,
    is_notifying: bool,
    has_stepped_down: bool,
    /// Deletions do not count, since a full store takes them.
    last_append: LastAppend,
    is_round_deletion: bool,
    /// While the store is full, the earliest time for the next snapshot.
    next_cleanup: Option<Timestamp>,
    has_snapshot_failed: bool,
    /// Whether a round of fixes waits until as many batches are there as during the round before. Feeds that each wait
    /// for their reply would otherwise fall into two groups, and each group would cost a round.
    pub gathers_writes: bool,
    expected_writes: usize,
    batches_in_round: usize,
    exports: Exports,
}

impl<Caller> Owner<Caller> {
    pub fn recover(mut state: Box<dyn StateMachine>, recovered: Recovered) -> Result<Self, String> {
        let Recovered { snapshot, tail, last } = recovered;
        let [snapshot_bytes, log_bytes] = [&snapshot, &tail].map(|records| records.iter().map(Bytes::len).sum());
        snapshot.into_iter().chain(tail).try_for_each(|record| state.replay(&record))?;
        state.finish_replay();
        state.refusal().map_or(Ok(()), Err)?;
        state.links().begin(Epoch(last.0));
        Ok(Self {
            state,
            waiting: VecDeque::new(),
            round: None,
            last,
            log_bytes,
            snapshot_bytes,
            is_snapshot_due: false,
            is_snapshotting: false,
            is_notifying: false,
            has_stepped_down: false,
            last_append: LastAppend::default(),
            is_round_deletion: false,
            next_cleanup: None,
            has_snapshot_failed: false,
            gathers_writes: false,
            expected_writes: 0,
            batches_in_round: 0,
            exports: Exports::default(),
        })
    }

    pub fn handle(&mut self, now: Timestamp, event: Event<Caller>, effects: &mut Vec<Effect<Caller>>) {
        match event {
            Event::Request(caller, request) => {
                match self.round.as_ref().and_then(|_| self.state.read_during_round(now, &request)) {
                    Some(answer) => effects.push(Effect::Reply(caller, answer)),
                    None => self.waiting.push_back((caller, request)),
                }
            }
            Event::Appended(appended) => {
                if !self.is_round_deletion || appended.is_err() {
                    self.last_append = LastAppend::new(now, matches!(appended, Err(StoreError::Failed(_))));
                }
                self.after_append(now, appended, effects);
            }
            Event::StoreIsFull(is_full) => {
                (self.last_append, self.next_cleanup) = (LastAppend::new(now, is_full), is_full.then_some(now));
            }
            Event::Replies(answers) => {
                let calls = self.state.on_replies(answers);
                self.send(now, calls, effects);
            }
            Event::Reachable(address) => self.state.links().on_reachable(address),
            // After a failure the log is still whole, and the next try comes when it has grown again.
            Event::Snapshotted(outcome) => (self.is_snapshotting, self.has_snapshot_failed) = (false, outcome.is_err()),
            Event::Notified => self.is_notifying = false,
            Event::Tick if self.has_stepped_down => {}
            Event::Tick => self.tick(now, effects),
            Event::Timer => self.expected_writes = 0,
        }
        while self.round.is_none() && !self.waiting.is_empty() && !self.is_gathering() {
            let writes = self.answer_reads(now, effects);
            if !writes.is_empty() {
                self.begin_round(now, writes, effects);
            }
        }
    }

    fn tick(&mut self, now: Timestamp, effects: &mut Vec<Effect<Caller>>) {
        self.exports.expire(now);
        if !self.is_notifying
            && let Some((to, request)) = self.state.notification(now)
        {
            self.is_notifying = true;
            effects.push(Effect::Notify(to, request));
        }
        if self.round.is_none() && self.waiting.is_empty() {
            self.begin_round(now, Vec::new(), effects);
        }
    }

    fn is_gathering(&self) -> bool {
        let is_fix = |(_, request): &(Caller, Request)| matches!(request, Request::WriteObjects(_));
        self.waiting.len() < self.expected_writes && self.waiting.iter().all(is_fix)
    }

    /// Returns the requests for the next round.
    fn answer_reads(&mut self, now: Timestamp, effects: &mut Vec<Effect<Caller>>) -> Vec<(Caller, Request)> {
        let mut writes: Vec<(Caller, Request)> = Vec::new();
        while writes.len() < MAX_REQUESTS_PER_ROUND
            && let Some((caller, request)) = self.waiting.pop_front()
        {
            let is_other_kind = |(_, first): &(Caller, Request)| first.is_deletion() != request.is_deletion();
            match self.read(now, &request) {
                Some(answer) => effects.push(Effect::Reply(caller, answer)),
                // A full store would refuse a deletion together with the other writes of its round.
                None if self.next_cleanup.is_some() && writes.first().is_some_and(is_other_kind) => {
                    self.waiting.push_front((caller, request));
                    break;
                }
                None => writes.push((caller, request)),
            }
        }
        writes
    }

    fn read(&mut self, now: Timestamp, request: &Request) -> Option<Answer> {
        match request {
            _ if self.has_stepped_down => Some(Err(Fault::NotYet("is recovering from the store".into()))),
            Request::Ping(_) => Some(Ok(Response::Ping(()))),
            Request::CheckReady(_) => Some(match self.state.links().first_out_of_sync() {
                Some(first_out_of_sync) if self.state.links().is_unreachable(first_out_of_sync) => {
                    Err(first_out_of_sync.unavailable("is away"))
                }
                Some(first_out_of_sync) => Err(Fault::NotYet(format!("is waiting for {first_out_of_sync}"))),
                None if self.state.is_propagating() => Err(Fault::NotYet("is waiting for the shards".into())),
                None => Ok(Response::CheckReady(self.last_append.0)),
            }),
            Request::ExportLog(ExportLog { next: None }) => {
                let epoch = self.state.links().epoch();
                Some(Ok(Response::ExportLog(self.exports.begin(now, epoch, self.state.snapshot()))))
            }
            Request::ExportLog(ExportLog { next: Some(next) }) => {
                Some(self.exports.resume(now, *next).map(Response::ExportLog))
            }
            _ => self.state.read(now, request),
        }
    }

    fn begin_round(&mut self, now: Timestamp, writes: Vec<(Caller, Request)>, effects: &mut Vec<Effect<Caller>>) {
        (self.batches_in_round, self.expected_writes) = (writes.iter().filter(|it| is_batch(&it.1)).count(), 0);
        self.state.expire(now);
        self.is_round_deletion = writes.iter().all(|(_, request)| request.is_deletion()) && !self.state.adds_state();
        let decide = |(caller, request): (Caller, Request)| {
            let needs_log = !request.is_replication();
            let (answer, affected) = match request {
                Request::Resync(resync) => {
                    self.state.links().resync(resync.from, resync.epoch);
                    (Ok(Response::Resync(())), Affected::Nothing)
                }
                request => self.state.decide(now, request),
            };
            PendingReply { caller, answer, affected, needs_log }
        };
        self.round = Some(writes.into_iter().map(decide).collect());
        if let Some((record, durability)) = self.state.log_record() {
            // A full store refuses other records before it has taken any part of them.
            self.log_bytes += if self.next_cleanup.is_none() || self.is_round_deletion { record.len() } else { 0 };
            effects.push(Effect::Append { after: self.last, record, durability, is_deletion: self.is_round_deletion });
        } else {
            let calls = self.state.publish();
            self.send(now, calls, effects);
        }
    }

    fn after_append(
        &mut self,
        now: Timestamp,
        appended: Result<Sequence, StoreError>,
        effects: &mut Vec<Effect<Caller>>,
    ) {
        match appended {
            Ok(last) => self.last = last,
            Err(StoreError::Failed(cause)) => {
                self.state.roll_back();
                let fault = Code::Internal.because(format_args!("the write was not stored: {cause}"));
                for decided in self.round.iter_mut().flatten().filter(|decided| decided.needs_log) {
                    (decided.answer, decided.affected) = (Err(fault.clone().into()), Affected::Nothing);
                }
            }
            Err(cause @ (StoreError::Fenced | StoreError::Unreachable(_))) => {
                let fault = Code::ShardUnavailable.because(format_args!("the write may not have been stored: {cause}"));
                let round = self.round.take().into_iter().flatten();
                effects.extend(round.map(|decided| Effect::Reply(decided.caller, Err(fault.clone().into()))));
                self.has_stepped_down = true;
                return effects.push(Effect::StepDown(cause));
            }
        }
        let calls = self.state.publish();
        self.send(now, calls, effects);
    }

    /// Sends the next calls, or ends the round if there are none.
    fn send(&mut self, now: Timestamp, calls: Calls, effects: &mut Vec<Effect<Caller>>) {
        if !calls.is_empty() {
            return effects.push(Effect::Send(calls));
        }
        let round = self.round.take().unwrap_or_default();
        let batches = self.batches_in_round + self.waiting.iter().filter(|it| is_batch(&it.1)).count();
        if self.gathers_writes && !round.is_empty() && batches > 1 {
            self.expected_writes = batches.min(MAX_REQUESTS_PER_ROUND);
            effects.push(Effect::SetTimer(MAX_GATHERING));
        }
        // A snapshot would delay this round's replies, so it is first put off to the next round, which may have none.
        let is_convenient = round.is_empty() || self.is_snapshot_due;
        for PendingReply { caller, answer, affected, .. } in round {
            effects.push(Effect::Reply(caller, self.state.confirm(answer, affected)));
        }
        effects.extend(self.state.links().end_round().into_iter().map(Effect::AwaitReachable));
        self.snapshot_if_due(now, is_convenient, effects);
    }

    fn snapshot_if_due(&mut self, now: Timestamp, is_convenient: bool, effects: &mut Vec<Effect<Caller>>) {
        let longest = MIN_LOG_BYTES.max(2 * self.snapshot_bytes) / 64 * (64 - self.state.snapshot_stagger());
        let is_cleanup_due = self.next_cleanup.is_some_and(|at| at <= now);
        let has_grown = self.log_bytes > if is_cleanup_due { 0 } else { longest };
        self.is_snapshot_due =
            (has_grown && self.state.is_worth_a_snapshot()) || (is_cleanup_due && self.has_snapshot_failed);
        if !self.is_snapshotting && (self.state.has_shrunk() || (self.is_snapshot_due && is_convenient)) {
            let records = self.state.snapshot();
            self.next_cleanup = self.next_cleanup.map(|_| now.plus(FULL_STORE_SNAPSHOT_INTERVAL));
            (self.log_bytes, self.snapshot_bytes) = (0, records.iter().map(Bytes::len).sum());
            (self.is_snapshot_due, self.is_snapshotting) = (false, true);
            effects.push(Effect::Snapshot { last: self.last, records });
        }
    }
}
