//! The states that an object may have had during a request.
//!
//! Every write carries the whole object and a time later than all before it. So a state is known by its time, and the
//! later of two writes wins, whichever arrives first.

use anyhow::{Result, bail, ensure};
use nearway_map::{Millis, Name, Span, Timestamp};
use nearway_protocol::Props;

use super::time::Call;
use crate::simulate::test_map::Spot;

#[derive(Clone, Debug)]
pub struct Fix {
    pub call: Call,
    pub time: Timestamp,
    pub spot: Spot,
    pub next: Option<(Spot, Millis)>,
    pub props: Props,
}

/// All that was done under one id.
#[derive(Clone, Default)]
pub struct ObjectHistory {
    pub collection: &'static str,
    pub id: Name,
    /// Whether claims may take it. After a failed claim, any such car may be missing from an answer.
    pub is_claimable: bool,
    /// Whether it is ever deleted. After a failed deletion, it may be missing from any answer.
    pub is_deletable: bool,
    /// Whether it has made its last move.
    pub is_parked: bool,
    /// In the order of their times.
    pub fixes: Vec<Fix>,
    /// `None` for one that was turned down.
    pub deletions: Vec<Option<Call>>,
}

impl Fix {
    /// Where it is searched, and the delay that is added.
    pub fn searched(&self) -> (Spot, Millis) {
        self.next.unwrap_or((self.spot, Millis::ZERO))
    }
}

impl ObjectHistory {
    pub fn possible(&self, during: Call) -> impl Iterator<Item = &Fix> {
        let newest = self.fixes.iter().rposition(|fix| fix.call.precedes(during)).unwrap_or(0);
        self.fixes[newest..].iter().filter(move |fix| {
            let buries = |deletion: &Call| fix.call.precedes(*deletion) || fix.time < deletion.start.earliest;
            !self.deletions.iter().flatten().any(|deletion| deletion.precedes(during) && buries(deletion))
        })
    }

    pub fn may_be_absent(&self, during: Call) -> bool {
        let mut answered = self.fixes.iter().filter(|fix| fix.call.precedes(during));
        let Some(newest) = answered.next_back() else { return true };
        // A deletion is timed by the object's own clock, if its fixes have shown that to be ahead.
        let lead = |deletion: &Call| {
            let earlier = self.fixes.iter().filter(|fix| fix.call.start < deletion.end);
            Span(earlier.map(|fix| fix.time.0 - fix.call.start.latest.0 + 1).fold(0, i64::max))
        };
        let is_undone =
            |deletion: &Call| deletion.precedes(newest.call) && newest.time >= deletion.end.latest.plus(lead(deletion));
        !self.deletions.iter().flatten().all(is_undone)
    }

    /// Whether a write that took the object over a border was answered during the call, or began in it.
    pub fn may_cross(&self, during: Call) -> bool {
        let is_during = |moment| during.start < moment && moment < during.end;
        let crosses = |pair: &&[Fix]| pair[0].searched().0.shard != pair[1].searched().0.shard;
        self.fixes.windows(2).filter(crosses).any(|pair| is_during(pair[1].call.start) || is_during(pair[1].call.end))
    }

    /// The state of that time, if the object may have been in it.
    pub fn state(&self, time: Timestamp, during: Call) -> Result<&Fix> {
        let Some(fix) = self.possible(during).find(|fix| fix.time == time) else {
            bail!("{} is shown as of {}, but {}", self.id, time.0, self.expectation(during));
        };
        Ok(fix)
    }

    pub fn check_absent(&self, during: Call) -> Result<()> {
        ensure!(self.may_be_absent(during), "{} is missing, but {}", self.id, self.expectation(during));
        Ok(())
    }

    pub fn check_present(&self, during: Call) -> Result<()> {
        ensure!(self.possible(during).next().is_some(), "{} is found, but {}", self.id, self.expectation(during));
        Ok(())
    }

    pub fn expectation(&self, during: Call) -> String {
        let fixes =
            self.possible(during).map(|fix| format!("as of {} in shard {}", fix.time.0, fix.searched().0.shard));
        let states: Vec<_> = fixes.chain(self.may_be_absent(during).then(|| "absent".into())).collect();
        format!("the answered writes leave it {}", states.join(" or "))
    }
}
