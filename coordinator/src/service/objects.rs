//! Writing and reading objects. Locations are snapped here; everything else is decided by each object's directory.

use std::cmp::Ordering;

use nearway_map::{Bounds, DirectoryId, Name};
use nearway_protocol::{
    Address, Collection, DeleteObject, Error, Fault, ListObjects, NextChange, ObjectEdit, ObjectRecord, ReadObject,
    Result, SnappedLocation, WriteMode, WriteObjects, WriteResult,
};
use nearway_runtime::schedule::TimeSlice;
use tokio::sync::mpsc;

use super::admission::Slot;
use super::bulk::{BulkReport, CHUNK_ROWS, Rows};
use super::state::Service;
use super::validate::{self, MAX_LISTED_OBJECTS};
use crate::tasks;

const ROWS_PER_STEP: usize = 256;

/// One page of a listing.
#[derive(Debug)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub has_more: bool,
}

impl<T> Page<T> {
    /// The first `limit` of the items in this order.
    pub(super) fn first(mut items: Vec<T>, limit: usize, order: impl Fn(&T, &T) -> Ordering) -> Self {
        let has_more = items.len() > limit;
        if has_more {
            items.select_nth_unstable_by(limit, &order);
            items.truncate(limit);
        }
        items.sort_unstable_by(order);
        Self { items, has_more }
    }
}

/// An admitted bulk write of objects.
pub struct BulkWritePermit<'a> {
    service: &'a Service,
    slot: Slot,
    report: BulkReport,
}

/// Up to [`CHUNK_ROWS`] decoded rows.
#[derive(Default)]
struct Chunk {
    edits: Vec<ObjectEdit>,
    rejected: Vec<(u32, Error)>,
}

/// What the attempts at one write have done, so that no directory gets its rows twice.
#[derive(Default)]
struct Progress {
    written: WriteResult,
    is_done: [bool; DirectoryId::COUNT],
}

fn next_chunk(rows: &mut Rows<'_>) -> Option<Chunk> {
    let mut chunk = Chunk { edits: Vec::with_capacity(rows.size_hint().0.min(CHUNK_ROWS)), ..Chunk::default() };
    for (row, edit) in rows.take(CHUNK_ROWS) {
        match edit {
            Ok(edit) => chunk.edits.push(ObjectEdit { row, ..edit }),
            Err(error) => chunk.rejected.push((row, error)),
        }
    }
    chunk
        .edits
        .retain(|edit| validate::object_edit(edit).map_err(|error| chunk.rejected.push((edit.row, error))).is_ok());
    (chunk.edits.len() + chunk.rejected.len() > 0).then_some(chunk)
}

impl BulkWritePermit<'_> {
    /// For rows that are quick to decode.
    pub async fn write(mut self, name: &str, mut rows: Rows<'_>) -> Result<BulkReport> {
        while let Some(chunk) = next_chunk(&mut rows) {
            self.write_chunk(name, chunk).await?;
        }
        Ok(self.finish())
    }

    /// Runs `decode` on a thread of its own. That hands its rows to a function, which returns when they are all taken.
    pub async fn write_long<T: Send + 'static>(
        mut self,
        name: &str,
        decode: impl FnOnce(&dyn Fn(Rows<'_>)) -> Result<T> + Send + 'static,
    ) -> Result<(BulkReport, T)> {
        let (sender, mut chunks) = mpsc::channel(1);
        let send =
            move |mut rows: Rows<'_>| while next_chunk(&mut rows).is_some_and(|it| sender.blocking_send(it).is_ok()) {};
        let decoded = tasks::decode(move || decode(&send));
        while let Some(chunk) = chunks.recv().await {
            self.write_chunk(name, chunk).await?;
        }
        decoded.await.map(|outcome| (self.finish(), outcome))
    }

    /// Waiting bulk writes run between the chunks of this one.
    async fn write_chunk(&mut self, name: &str, Chunk { edits, rejected }: Chunk) -> Result<()> {
        let Self { service, slot, report } = self;
        if report.accepted + report.stale + report.rejected > 0 {
            TimeSlice::next().await;
            service.admission.bulk_writes.requeue(slot).await;
        }
        let written = service.write(name, WriteMode::Bulk, &edits).await?;
        report.accepted += written.accepted;
        report.stale += written.stale;
        rejected.into_iter().chain(written.rejected).for_each(|(row, error)| report.reject(row, error));
        Ok(())
    }

    fn finish(self) -> BulkReport {
        self.service.metrics.object_rows.count(&self.report);
        self.report
    }
}

impl Service {
    fn snap_edit(&self, edit: &ObjectEdit, snap_radius: f64) -> Result<ObjectEdit> {
        let locate = |place: &mut SnappedLocation| {
            (place.snap_radius, place.position) = (snap_radius, Some(self.map.locate(&place.location, snap_radius)?));
            Ok::<_, Error>(())
        };
        let mut edit = edit.clone();
        edit.place.as_mut().map_or(Ok(()), locate)?;
        if let Some(NextChange::Set(next)) = &mut edit.next {
            locate(&mut next.place).map_err(|error| error.within("`next`"))?;
        }
        Ok(edit)
    }

    /// A bulk write cannot begin again, so it goes on with the service that has superseded this one.
    async fn write(&self, name: &str, mode: WriteMode, edits: &[ObjectEdit]) -> Result<WriteResult> {
        let (mut attempts, mut progress, mut successor) = (0, Progress::default(), None);
        loop {
            let service: &Self = successor.as_deref().unwrap_or(self);
            match service.try_write(name, mode, edits, &mut progress).await {
                Ok(()) => return Ok(progress.written),
                Err(fault) if fault.is_superseded() && mode == WriteMode::Bulk => {
                    self.prepare_retry(Fault::StaleCatalog, None, &mut attempts).await?;
                    successor = Some(self.networks()?.of_collection(name).await?);
                }
                Err(fault) => self.prepare_retry(fault, None, &mut attempts).await?,
            }
        }
    }

    /// Only a row that can be stored creates its collection.
    async fn try_write(
        &self,
        name: &str,
        mode: WriteMode,
        edits: &[ObjectEdit],
        progress: &mut Progress,
    ) -> Result<(), Fault> {
        let known = self.find_collection(name).await?;
        if known.is_none() && mode == WriteMode::Patch {
            return Err(Collection::not_found(name).into());
        }
        let snap_radius = known.as_ref().map_or(Collection::DEFAULT_SNAP_RADIUS, |collection| collection.snap_radius);
        let (Progress { written: all, is_done }, mut off_road, mut slice) = (progress, Vec::new(), TimeSlice::begin());
        let mut batches: [Vec<ObjectEdit>; DirectoryId::COUNT] =
            std::array::from_fn(|_| Vec::with_capacity(edits.len() * 3 / 2 / DirectoryId::COUNT));
        for (count, edit) in (1..).zip(edits) {
            let directory = DirectoryId::of(&edit.id).index();
            match (!is_done[directory]).then(|| self.snap_edit(edit, snap_radius)) {
                Some(Ok(edit)) => batches[directory].push(edit),
                Some(Err(error)) => off_road.push((directory, (edit.row, error))),
                None => {}
            }
            if count % ROWS_PER_STEP == 0 {
                slice.yield_if_spent().await;
            }
        }
        let collection = match known {
            Some(collection) => {
                if batches.iter().all(Vec::is_empty) {
                    self.check_current(&collection).await?;
                }
                collection.reference()
            }
            None if batches.iter().flatten().any(|edit| edit.place.is_some()) => self.create(name).await?.reference(),
            None => {
                all.rejected.extend(off_road.into_iter().map(|(_, rejected)| rejected));
                all.rejected.extend(batches.iter().flatten().map(|edit| (edit.row, edit.lacks_location())));
                return Ok(());
            }
        };
        let (mut outcome, batches) = (Ok(()), DirectoryId::all().zip(batches).filter(|(_, rows)| !rows.is_empty()));
        let call = |(id, rows)| (id, self.bus.call(Address::Directory(id), WriteObjects { collection, mode, rows }));
        for (id, answer) in batches.map(call).collect::<Vec<_>>() {
            match answer.await {
                Ok(written) => {
                    (all.accepted, all.stale, all.object) =
                        (all.accepted + written.accepted, all.stale + written.stale, written.object);
                    all.rejected.extend(written.rejected);
                    self.metrics.count_fixes(&written.fix_ages);
                    is_done[id.index()] = true;
                }
                Err(fault) if fault == Fault::StaleCatalog || fault.is_superseded() => outcome = Err(fault),
                Err(fault) => return Err(fault),
            }
        }
        let is_final = |(directory, _): &(usize, _)| outcome.is_ok() || is_done[*directory];
        all.rejected.extend(off_road.into_iter().filter(is_final).map(|(_, rejected)| rejected));
        outcome
    }

    /// Writes one object. A rejected write is an error, and a stale one is not.
    pub async fn write_one(&self, name: &str, mode: WriteMode, edit: ObjectEdit) -> Result<WriteResult> {
        validate::object_edit(&edit)?;
        if mode == WriteMode::Put && edit.place.is_none() {
            return Err(validate::missing_location());
        }
        if mode == WriteMode::Put && matches!(edit.next, Some(NextChange::SetWait(_))) {
            return Err(validate::missing_location().within("`next`"));
        }
        let written = self.write(name, mode, &[edit]).await;
        let written = written.and_then(|mut it| it.rejected.pop().map_or(Ok(it), |(_, error)| Err(error)));
        match &written {
            Ok(written) if written.stale > 0 => self.metrics.object_rows.stale.inc(),
            Ok(_) => self.metrics.object_rows.accepted.inc(),
            Err(error) if matches!(error.code.http_status(), 400 | 422) => self.metrics.object_rows.rejected.inc(),
            Err(_) => {}
        }
        written
    }

    /// Waits until a bulk write of about this size may run.
    pub async fn admit_bulk_write(&self, bytes: usize) -> Result<BulkWritePermit<'_>> {
        Ok(BulkWritePermit {
            service: self,
            slot: self.admission.bulk_writes.enter(bytes).await?,
            report: BulkReport::default(),
        })
    }

    /// A bulk write of rows that are in memory.
    pub async fn write_many(&self, name: &str, edits: &[ObjectEdit]) -> Result<BulkReport> {
        let rows = edits.iter().map(|edit| (edit.row, Ok(edit.clone())));
        self.admit_bulk_write(size_of_val(edits)).await?.write(name, Box::new(rows)).await
    }

    pub async fn read(&self, name: &str, id: &Name) -> Result<ObjectRecord> {
        validate::name("id", id)?;
        let to = Address::Directory(DirectoryId::of(id));
        self.with_collection(name, async |collection| {
            self.bus.call(to, ReadObject { collection: collection.reference(), id: id.clone() }).await
        })
        .await
    }

    pub async fn remove(&self, name: &str, id: &Name) -> Result<()> {
        validate::name("id", id)?;
        let to = Address::Directory(DirectoryId::of(id));
        self.with_collection(name, async |collection| {
            self.bus.call(to, DeleteObject { collection: collection.reference(), id: id.clone() }).await
        })
        .await
    }

    /// The first `limit` objects after an id, in the order of their ids.
    pub async fn list(
        &self,
        name: &str,
        after: Option<Name>,
        within: Option<Bounds>,
        limit: usize,
    ) -> Result<Page<ObjectRecord>> {
        validate::count("limit", limit, MAX_LISTED_OBJECTS)?;
        let gather = async |collection: &Collection| {
            let list =
                ListObjects { collection: collection.reference(), after: after.clone(), within, limit: limit + 1 };
            self.call_all(DirectoryId::all().map(|id| (Address::Directory(id), list.clone()))).await
        };
        Ok(Page::first(self.with_collection(name, gather).await?.into_iter().flatten().collect(), limit, |a, b| {
            a.id.cmp(&b.id)
        }))
    }
}
