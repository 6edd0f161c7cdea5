//! One collection's recent zone events in one directory. They are numbered, so that a reader can go on where it left off.

use std::collections::VecDeque;

use nearway_map::{Span, Timestamp};
use nearway_protocol::{ZoneEvent, ZoneEvents};
use serde::{Deserialize, Serialize};

/// Ten minutes are promised, and clocks may differ by one.
const RETENTION: Span = Span::from_seconds(660);
const MAX_EVENTS: usize = 1 << 18;
const EVENTS_PER_CHUNK: usize = 1024;

/// Consecutive events as they are stored, each with the time at which it was decided.
#[derive(Debug, Serialize, Deserialize)]
pub struct EventChunk {
    first: u64,
    events: Vec<(Timestamp, ZoneEvent)>,
}

#[derive(Debug, Default)]
pub struct EventLog {
    /// The number of the first that is kept.
    first: u64,
    events: VecDeque<(Timestamp, ZoneEvent)>,
    /// How many of the last are this round's.
    uncommitted: usize,
}

impl EventLog {
    fn count(&self) -> u64 {
        self.first + self.events.len() as u64
    }

    pub fn push(&mut self, now: Timestamp, event: ZoneEvent) {
        self.events.push_back((now, event));
        self.uncommitted += 1;
    }

    pub fn commit(&mut self) {
        self.uncommitted = 0;
    }

    pub fn roll_back(&mut self) {
        self.events.truncate(self.events.len() - std::mem::take(&mut self.uncommitted));
    }

    /// Call it between rounds.
    pub fn expire(&mut self, now: Timestamp) {
        while self.events.len() > MAX_EVENTS || self.events.front().is_some_and(|(at, _)| at.plus(RETENTION) <= now) {
            self.events.pop_front();
            self.first += 1;
        }
        if self.events.capacity() > 4 * (self.events.len() + EVENTS_PER_CHUNK) {
            self.events.shrink_to_fit();
        }
    }

    pub fn read(&self, from: Option<u64>) -> ZoneEvents {
        let skipped =
            from.filter(|from| (self.first..=self.count()).contains(from)).map(|from| (from - self.first) as usize);
        let events =
            skipped.map(|skipped| self.events.range(skipped..).take(EVENTS_PER_CHUNK).map(|it| it.1.clone()).collect());
        ZoneEvents { count: self.count(), events }
    }

    fn chunk(&self, skipped: usize, length: usize) -> EventChunk {
        EventChunk {
            first: self.first + skipped as u64,
            events: self.events.range(skipped..).take(length).cloned().collect(),
        }
    }

    pub fn uncommitted(&self) -> Option<EventChunk> {
        (self.uncommitted > 0).then(|| self.chunk(self.events.len() - self.uncommitted, self.uncommitted))
    }

    /// The last may be empty, and then only keeps the count.
    pub fn chunks(&self) -> impl Iterator<Item = EventChunk> {
        let starts = (0..=self.events.len()).step_by(EVENTS_PER_CHUNK).filter(|_| self.count() > 0);
        starts.map(|skipped| self.chunk(skipped, EVENTS_PER_CHUNK))
    }

    /// The numbers begin again if the collection has been on another network meanwhile.
    pub fn replay(&mut self, EventChunk { first, events }: EventChunk) {
        if first != self.count() {
            *self = Self { first, ..Self::default() };
        }
        self.events.extend(events);
    }
}
