//! The uploads of history whose evidence is still arriving, part by part. None of that is stored.

use nearway_map::learning::Evidence;
use nearway_map::{Span, Timestamp};
use nearway_protocol::{AddHistory, Code, Result};

use super::stored::Digest;

const MAX_UNFINISHED: usize = 16;
const PART_TIMEOUT: Span = Span::from_seconds(60);

#[derive(Debug)]
struct Unfinished {
    digest: Digest,
    next_part: u32,
    abandon_at: Timestamp,
    evidence: Evidence,
}

#[derive(Debug, Default)]
pub struct Uploads(Vec<Unfinished>);

impl Uploads {
    pub fn expire(&mut self, now: Timestamp) {
        self.0.retain(|upload| upload.abandon_at > now);
    }

    /// Returns the whole evidence after the last part.
    pub fn add(
        &mut self,
        now: Timestamp,
        AddHistory { digest, part, has_more, evidence }: AddHistory,
    ) -> Result<Option<Evidence>> {
        let earlier = self.0.iter().position(|it| (it.digest, it.next_part) == (digest, part));
        let evidence = match earlier.map(|place| self.0.swap_remove(place).evidence) {
            Some(mut earlier) => {
                earlier.absorb(&evidence);
                earlier
            }
            None if part == 0 => evidence,
            None => {
                return Err(Code::ShardUnavailable.because("a part of the upload was lost, so it has taught nothing"));
            }
        };
        if !has_more {
            return Ok(Some(evidence));
        }
        if self.0.len() >= MAX_UNFINISHED {
            return Err(Code::Overloaded.because("too many uploads of traces are under way"));
        }
        self.0.push(Unfinished {
            digest,
            next_part: part.saturating_add(1),
            abandon_at: now.plus(PART_TIMEOUT),
            evidence,
        });
        Ok(None)
    }
}
