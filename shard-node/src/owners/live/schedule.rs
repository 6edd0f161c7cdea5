//! Which of a road's rows counts when.

use std::ops::Deref;
use std::sync::Arc;

use nearway_map::{Millis, Timestamp, TrafficValue};
use nearway_protocol::{Phase, RowInterval, Schedule};
use smallvec::SmallVec;

/// What the rows of one request have in common.
#[derive(Debug)]
pub struct Posting {
    pub number: u64,
    pub posted: Timestamp,
    pub from: Timestamp,
    pub until: Timestamp,
}

#[derive(Clone, Debug)]
pub struct Row {
    pub value: TrafficValue,
    pub posting: Arc<Posting>,
}

impl Deref for Row {
    type Target = Posting;

    fn deref(&self) -> &Posting {
        &self.posting
    }
}

impl Posting {
    pub fn is_scheduled(&self) -> bool {
        self.from > self.posted
    }

    /// Whether its rows replace another's, where both are for one segment in one layer.
    pub fn replaces(&self, other: &Self) -> bool {
        let takes_its_place = match self.is_scheduled() {
            true => other.is_scheduled() && other.from == self.from,
            false => !other.is_scheduled() || other.from <= self.posted,
        };
        self.number > other.number && takes_its_place
    }

    /// The row that has come into force last is the latest.
    fn recency(&self) -> (Timestamp, u64) {
        (self.from.max(self.posted), self.number)
    }
}

/// Within a layer the latest row counts. Among layers a closure wins, and otherwise the latest again.
fn winner<'a>(rows: &[(usize, &'a Row)], moment: Timestamp) -> Option<&'a Row> {
    let of_layer = |rows: &[(usize, &'a Row)]| {
        rows.iter().map(|it| it.1).filter(|row| (row.from..row.until).contains(&moment)).max_by_key(|row| row.recency())
    };
    rows.chunk_by(|a, b| a.0 == b.0)
        .filter_map(of_layer)
        .max_by_key(|row| (row.value == TrafficValue::Closed, row.recency()))
}

/// The intervals from `now` on. `rows` are one road's, each with its layer's number and in that order.
pub fn schedule(rows: &[(usize, &Row)], now: Timestamp, time_of: impl Fn(TrafficValue) -> Option<Millis>) -> Schedule {
    let changes = rows.iter().flat_map(|(_, row)| [row.from, row.until]).filter(|&moment| moment > now);
    let mut moments: SmallVec<[Timestamp; 8]> = [now].into_iter().chain(changes).collect();
    moments.sort_unstable();
    moments.dedup();
    let (mut schedule, mut before, mut listed) = (Schedule::new(), None, Vec::new());
    for (&from, &until) in moments.iter().zip(&moments[1..]) {
        let row = winner(rows, from);
        let goes_on = std::mem::replace(&mut before, row.map(|row| row.number)) == row.map(|row| row.number);
        let Some((row, time)) = row.and_then(|row| Some((row, time_of(row.value)?))) else { continue };
        match schedule.last_mut() {
            Some(last) if goes_on => last.until = until,
            _ if from == now => schedule.push(RowInterval { time, from: row.from, until, phase: Phase::InForce }),
            _ => {
                let is_new = row.from > now && !listed.contains(&row.number);
                listed.push(row.number);
                schedule.push(RowInterval {
                    time,
                    from,
                    until,
                    phase: if is_new { Phase::Scheduled } else { Phase::Resumes },
                });
            }
        }
    }
    schedule
}
