//! Time profiles: uploading a new set, and converting a departure to the local time by which profiles are indexed.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use nearway_map::{Departure, Map, NodePair, Profile, ProfileSchema, Timestamp, Unit};
use nearway_protocol::{AddProfiles, Address, BeginProfiles, Code, EndProfiles, Error, Result};
use nearway_runtime::program;
use rustc_hash::FxHashMap;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::bulk::BulkReport;
use super::state::Service;
use crate::tasks;

/// An empty chunk keeps the set open while the file is read, and fails once a later upload has begun.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
const CHUNK_BYTES: usize = 1 << 20;
const MAX_PACKED_BYTES: usize = 2 << 30;
/// A replacement holds two sets and the store's buffers, and a stored set must fit again at every start.
const MEMORY_PER_PACKED_BYTE: usize = 4;

/// The profiles of an upload, with the last row of each road. No row is stored before the whole file is read.
pub struct ProfileSet {
    /// Announces the set at its first row.
    schema: Option<oneshot::Sender<ProfileSchema>>,
    /// As [`Profile::write_row`] writes them, in the order of the file.
    rows: Vec<Box<[u8]>>,
    indices: FxHashMap<NodePair, usize>,
    bytes: usize,
    max_bytes: usize,
}

impl ProfileSet {
    fn new(memory_limit: usize, schema: oneshot::Sender<ProfileSchema>) -> Self {
        let (rows, indices, bytes) = Default::default();
        let max_bytes = MAX_PACKED_BYTES.min(memory_limit / MEMORY_PER_PACKED_BYTE);
        Self { schema: Some(schema), rows, indices, bytes, max_bytes }
    }

    pub fn insert(&mut self, schema: ProfileSchema, road: NodePair, values: &[u32]) -> Result<()> {
        _ = self.schema.take().map(|sender| sender.send(schema));
        let (index, mut row) = (*self.indices.entry(road).or_insert(self.rows.len()), Vec::new());
        Profile::write_row(&mut row, road, values);
        self.rows.resize_with(self.indices.len(), Box::default);
        self.bytes = self.bytes + row.len() - self.rows[index].len();
        self.rows[index] = row[..].into();
        if self.bytes <= self.max_bytes {
            return Ok(());
        }
        let why = if self.max_bytes < MAX_PACKED_BYTES { ", a quarter of this server's memory limit" } else { "" };
        Err(Code::TooLarge.because(format!(
            "the profiles take more than {} MiB when packed{why}; give fewer values or fewer decimals",
            self.max_bytes >> 20
        )))
    }
}

/// Frees each row as it goes into a chunk.
fn chunks(rows: Vec<Box<[u8]>>) -> impl Iterator<Item = Bytes> {
    let mut rows = rows.into_iter();
    std::iter::from_fn(move || {
        let mut chunk = Vec::from(rows.next()?);
        while chunk.len() < CHUNK_BYTES
            && let Some(row) = rows.next()
        {
            chunk.extend_from_slice(&row);
        }
        Some(chunk.into())
    })
}

/// An admitted upload of profiles.
pub struct ProfileUploadPermit<'a> {
    service: &'a Service,
    permit: OwnedSemaphorePermit,
}

impl ProfileUploadPermit<'_> {
    /// Replaces all profiles with those that `read` inserts. It runs on its own thread.
    pub async fn upload(
        self,
        counts_now: bool,
        read: impl FnOnce(&Map, &mut ProfileSet) -> Result<BulkReport> + Send + 'static,
    ) -> Result<BulkReport> {
        let (Self { service, permit }, (sender, schema)) = (self, oneshot::channel());
        let (map, mut set) = (Arc::clone(&service.map), ProfileSet::new(program::memory_limit(), sender));
        let mut reading = pin!(tasks::decode(move || {
            let (_permit, report) = (permit, read(&map, &mut set)?);
            report.check_can_replace().map(|()| (report, set.rows))
        }));
        let Ok(schema) = schema.await else {
            let (report, _) = reading.await?;
            return service.clear_profiles().await.map(|()| report);
        };
        let number = service.begin_profiles(schema, counts_now).await?;
        let store = async {
            let (report, rows) = loop {
                match tokio::time::timeout(HEARTBEAT_INTERVAL, &mut reading).await {
                    Ok(read) => break read?,
                    Err(_) => service.add_profiles(number, Bytes::new()).await?,
                }
            };
            for chunk in chunks(rows) {
                service.add_profiles(number, chunk).await?;
            }
            Ok::<_, Error>(report)
        };
        let stored = store.await;
        let ended = service.end_profiles(number, stored.is_ok()).await;
        stored.and_then(|report| ended.map(|()| report))
    }
}

impl Service {
    pub fn admit_profile_upload(&self, unit: Unit) -> Result<ProfileUploadPermit<'_>> {
        if unit == Unit::Kmh && self.map.bounds().is_none() {
            let detail = "this map has no coordinates, so `unit` cannot be kmh; send times with unit=seconds";
            return Err(Error::invalid(detail));
        }
        let permit = Arc::clone(&self.admission.profile_uploads).try_acquire_owned();
        let permit = permit.map_err(|_| Code::Overloaded.because("other profiles are being uploaded"))?;
        Ok(ProfileUploadPermit { service: self, permit })
    }

    /// The first step of an upload; the simulator takes the steps one by one. Returns the number of the new set. The old
    /// set stays in force until the new one is committed.
    pub async fn begin_profiles(&self, schema: ProfileSchema, counts_now: bool) -> Result<u64> {
        Ok(self.bus.call(Address::Profiles, BeginProfiles { scheme: schema, counts_now }).await?)
    }

    pub async fn add_profiles(&self, set: u64, rows: Bytes) -> Result<()> {
        Ok(self.bus.call(Address::Profiles, AddProfiles { set, rows }).await?)
    }

    pub async fn end_profiles(&self, set: u64, commit: bool) -> Result<()> {
        Ok(self.bus.call(Address::Profiles, EndProfiles { set, commit }).await?)
    }

    pub async fn clear_profiles(&self) -> Result<()> {
        self.end_profiles(self.begin_profiles(ProfileSchema::BLANK, false).await?, true).await
    }

    /// One for which no traffic counts.
    pub fn departure(&self, departure: Timestamp) -> Result<Departure> {
        Departure::at(self.zone(), departure).ok_or_else(|| Error::invalid("the time is out of range"))
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;
    use nearway_import::time;
    use nearway_map::{DAY, HOUR, WEEK};

    use super::*;

    fn at(zone: &str, text: &str) -> (u32, Vec<(u64, i32)>) {
        let zone = TimeZone::get(zone).unwrap();
        let Departure { in_week, changes, .. } = Departure::at(&zone, time::parse(text, &zone).unwrap()).unwrap();
        (in_week, changes.to_vec())
    }

    #[test]
    fn a_departure_is_read_by_the_local_clock_with_the_changes_ahead() {
        assert_eq!(at("UTC", "2027-01-10T00:00:00Z"), (0, vec![]));
        assert_eq!(at("Asia/Kolkata", "2027-01-09T18:29:59.999Z"), (WEEK - 1, vec![]));
        assert_eq!(at("America/New_York", "2027-01-12T08:00"), (2 * DAY + 8 * HOUR, vec![]));
        assert_eq!(at("America/New_York", "2027-03-14T01:00"), (HOUR, vec![(HOUR.into(), HOUR as i32)]));
        assert_eq!(at("America/New_York", "2027-03-14T03:00"), (3 * HOUR, vec![]));
        assert_eq!(at("Europe/Lisbon", "2027-10-31T01:00+01:00"), (HOUR, vec![(HOUR.into(), -(HOUR as i32))]));
        assert_eq!(at("Europe/Lisbon", "2027-10-31T01:00+00:00"), (HOUR, vec![]));
    }
}
