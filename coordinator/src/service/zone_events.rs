//! Streams of zone events. Each directory numbers its own, so a reader's position is one number for each directory. The
//! reader keeps it, which is why any coordinator can go on from there.

use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use nearway_map::{CollectionId, DirectoryId, Name};
use nearway_protocol::{Address, Error, ReadZoneEvents, Result, ZoneEvent, ZoneEvents};
use nearway_runtime::lock::lock;
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep};

use super::networks::Networks;
use super::state::Service;
use super::validate;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A collection, and since when its events have been numbered.
type History = (CollectionId, i64);
type Counts = [u64; DirectoryId::COUNT];
/// The directories' counts, and when they were asked for. All streams of one collection share them.
type SharedCounts = Mutex<Option<(Counts, Instant)>>;

#[derive(Default)]
pub struct ZoneStreams {
    counts: Mutex<FxHashMap<History, Weak<SharedCounts>>>,
    is_closed: AtomicBool,
}

impl ZoneStreams {
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }

    fn counts_of(&self, history: History) -> Arc<SharedCounts> {
        let mut all = lock(&self.counts);
        all.retain(|_, counts| counts.strong_count() > 0);
        let counts = all.get(&history).and_then(Weak::upgrade).unwrap_or_default();
        all.insert(history, Arc::downgrade(&counts));
        counts
    }
}

/// As text, it is an event's id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StreamPosition {
    history: History,
    passed: Counts,
}

impl StreamPosition {
    /// The position before the collection's first event.
    pub fn rewound(self) -> Self {
        Self { passed: Counts::default(), ..self }
    }
}

impl fmt::Display for StreamPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.history.0.0, self.history.1)?;
        self.passed.iter().try_for_each(|count| write!(f, ".{count}"))
    }
}

impl FromStr for StreamPosition {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let read = || {
            let mut parts = text.trim().split('.');
            let history = (CollectionId(parts.next()?.parse().ok()?), parts.next()?.parse().ok()?);
            let passed: Vec<u64> = parts.map(|part| part.parse().ok()).collect::<Option<_>>()?;
            Some(Self { history, passed: passed.try_into().ok()? })
        };
        read().ok_or_else(|| Error::invalid("`Last-Event-ID` is not the id of a zone event"))
    }
}

/// An open stream, which counts against the limit on streams until it is dropped.
pub struct ZoneStream {
    networks: Arc<Networks>,
    collection: Name,
    /// Empty for all.
    zones: FxHashSet<Name>,
    position: StreamPosition,
    /// Whether the position is still the one that the reader has given, which may be of another history.
    is_resuming: bool,
    history: History,
    counts: Arc<SharedCounts>,
    _permit: OwnedSemaphorePermit,
}

impl Service {
    /// Follows these zones, or all, from a position or else from now. A zone need not exist yet.
    pub async fn zone_events(&self, name: &str, zones: Vec<Name>, from: Option<StreamPosition>) -> Result<ZoneStream> {
        validate::list_length("zone", zones.len())?;
        zones.iter().try_for_each(|id| validate::name("zone", id))?;
        let (_permit, networks) = (self.admit_stream()?, self.networks()?);
        let history = self
            .with_collection(name, async |it| self.check_current(it).await.map(|()| (it.id, it.numbered_since)))
            .await?;
        let position = match from {
            Some(position) => position,
            None => StreamPosition { history, passed: self.count_zone_events(history).await? },
        };
        let (counts, zones) = (networks.zone_streams.counts_of(history), zones.into_iter().collect());
        Ok(ZoneStream {
            networks,
            collection: name.into(),
            zones,
            position,
            is_resuming: from.is_some(),
            history,
            counts,
            _permit,
        })
    }

    async fn read_zone_events(
        &self,
        (collection, _): History,
        from: impl Iterator<Item = (DirectoryId, Option<u64>)>,
    ) -> Result<Vec<ZoneEvents>> {
        Ok(self.call_all(from.map(|(id, from)| (Address::Directory(id), ReadZoneEvents { collection, from }))).await?)
    }

    async fn count_zone_events(&self, history: History) -> Result<Counts> {
        let parts = self.read_zone_events(history, DirectoryId::all().map(|id| (id, None))).await?;
        Ok(std::array::from_fn(|index| parts[index].count))
    }
}

impl ZoneStream {
    pub fn position(&self) -> StreamPosition {
        self.position
    }

    /// The next events, each with the position after it. `None` in the place of an event is a gap. It waits a moment if
    /// there are none, and gives `None` when the stream has ended.
    pub async fn next(&mut self) -> Option<Vec<(StreamPosition, Option<ZoneEvent>)>> {
        let before = self.position;
        let events = match self.poll().await {
            Err(error) if error.code.is_transient() || error.is_superseded() => Vec::new(),
            outcome => outcome.ok()??,
        };
        if self.position == before {
            sleep(POLL_INTERVAL).await;
        }
        for (_, event) in &events {
            let kind = event.as_ref().map_or("gap", |event| if event.is_entry { "enter" } else { "exit" });
            self.networks.metrics.zone_events.with_label_values(&[kind]).inc();
        }
        (!self.networks.zone_streams.is_closed.load(Ordering::Relaxed)).then_some(events)
    }

    async fn poll(&mut self) -> Result<Option<Vec<(StreamPosition, Option<ZoneEvent>)>>> {
        let service = self.networks.of_collection(&self.collection).await?;
        let collection = service.collection(&self.collection).await?;
        if (collection.id, collection.numbered_since) != self.history {
            return Ok(None);
        }
        let (counts, passed) = (self.recent_counts(&service).await?, self.position.passed);
        let behind: Vec<_> =
            DirectoryId::all().filter(|id| self.is_resuming || passed[id.index()] < counts[id.index()]).collect();
        let parts =
            service.read_zone_events(self.history, behind.iter().map(|&id| (id, Some(passed[id.index()])))).await?;
        let parts: Option<Vec<VecDeque<ZoneEvent>>> = parts.into_iter().map(|part| Some(part.events?.into())).collect();
        let Some(mut parts) = parts.filter(|_| self.position.history == self.history) else {
            let passed = service.count_zone_events(self.history).await?;
            (self.position, self.is_resuming) = (StreamPosition { history: self.history, passed }, false);
            return Ok(Some(vec![(self.position, None)]));
        };
        let mut events = Vec::new();
        while let Some((part, directory)) =
            parts.iter_mut().zip(&behind).filter(|(part, _)| !part.is_empty()).min_by_key(|(part, _)| part[0].time)
        {
            self.position.passed[directory.index()] += 1;
            let wanted = part.pop_front().filter(|event| self.zones.is_empty() || self.zones.contains(&event.zone));
            events.extend(wanted.map(|event| (self.position, Some(event))));
        }
        self.is_resuming = false;
        Ok(Some(events))
    }

    async fn recent_counts(&self, service: &Service) -> Result<Counts> {
        // While one stream asks, the others go on with the old counts.
        let known = *lock(&self.counts);
        if let Some((counts, _)) = known.filter(|(_, at)| at.elapsed() < POLL_INTERVAL) {
            return Ok(counts);
        }
        *lock(&self.counts) = Some((known.map(|(counts, _)| counts).unwrap_or_default(), Instant::now()));
        let counts = service.count_zone_events(self.history).await?;
        *lock(&self.counts) = Some((counts, Instant::now()));
        Ok(counts)
    }
}
