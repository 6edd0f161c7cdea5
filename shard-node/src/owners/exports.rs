//! The snapshots that an owner has taken for backups, while their parts are being fetched.

use std::collections::VecDeque;

use bytes::Bytes;
use nearway_map::{Epoch, Span, Timestamp};
use nearway_protocol::{ChunkBudget, Code, ExportCursor, Fault, LogPart, UpdateSeq};

const MAX_EXPORTS: usize = 4;
/// A coordinator fetches each part at once after the last.
const PART_TIMEOUT: Span = Span::from_seconds(10);

struct Export {
    id: UpdateSeq,
    records: Vec<Bytes>,
    abandon_at: Timestamp,
}

#[derive(Default)]
pub struct Exports {
    count: u64,
    open: VecDeque<Export>,
}

impl Exports {
    /// Returns the first part.
    pub fn begin(&mut self, now: Timestamp, epoch: Epoch, records: Vec<Bytes>) -> LogPart {
        self.count += 1;
        self.part(now, Export { id: UpdateSeq(epoch, self.count), records, abandon_at: now }, 0)
    }

    pub fn resume(&mut self, now: Timestamp, (id, first): ExportCursor) -> Result<LogPart, Fault> {
        let export = self.open.iter().position(|export| export.id == id).and_then(|place| self.open.remove(place));
        let export = export.ok_or_else(|| Code::ShardUnavailable.because("an owner has dropped its snapshot"))?;
        Ok(self.part(now, export, first))
    }

    pub fn expire(&mut self, now: Timestamp) {
        self.open.retain(|export| export.abandon_at > now);
    }

    fn part(&mut self, now: Timestamp, export: Export, first: usize) -> LogPart {
        let mut rest = export.records.get(first..).unwrap_or_default().to_vec();
        let records = { ChunkBudget::FULL }.take(&mut rest, Bytes::len);
        let next = (!rest.is_empty()).then_some((export.id, first + records.len()));
        if next.is_some() {
            self.open.drain(..(self.open.len() + 1).saturating_sub(MAX_EXPORTS));
            self.open.push_back(Export { abandon_at: now.plus(PART_TIMEOUT), ..export });
        }
        LogPart { records, next }
    }
}
