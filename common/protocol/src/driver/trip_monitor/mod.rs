//! The monitoring phase of BNE: keeps the answer for a trip as its driver, the objects and the traffic move.
//!
//! It holds the tree of the ways to the destination, the route, and a list of the best objects with some to spare. The
//! tree holds until the traffic changes in a shard that was asked, and the list until the objects there do, or the
//! driver leaves the route.

mod progress;
mod shortlist;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use nearway_map::{CollectionId, Direction, Millis, Position, ShardId, Timestamp};

use self::progress::Progress;
use self::shortlist::Shortlist;
use super::border_tree::BorderTree;
use super::{Along, Driver, Shards, Trip};
use crate::error::Error;
use crate::message::{Answer, Call, CollectionRevision, Fault, GetRevision, Request};

/// The state of one monitor along a route, between its updates.
#[derive(Debug, Default)]
pub struct TripMonitor {
    /// The revision of each shard that was asked, from before it was asked.
    revisions: BTreeMap<ShardId, CollectionRevision>,
    cache: Option<Cache>,
}

/// What one update leaves for the next to reuse.
#[derive(Debug)]
struct Cache {
    tree: BorderTree,
    progress: Option<Progress>,
    list: Option<Shortlist>,
}

/// Wraps the shards, and records each one's revision before the first message to it.
struct RevisionRecorder<'a> {
    shards: &'a dyn Shards,
    collection: CollectionId,
    revisions: RefCell<BTreeMap<ShardId, CollectionRevision>>,
}

impl RevisionRecorder<'_> {
    async fn record(&self, shard: ShardId) -> Result<CollectionRevision, Fault> {
        let revision =
            GetRevision::unwrap(self.shards.ask(shard, GetRevision { collection: self.collection }.into()).await?)?;
        self.revisions.borrow_mut().insert(shard, revision);
        Ok(revision)
    }
}

impl Shards for RevisionRecorder<'_> {
    fn ask(&self, shard: ShardId, request: Request) -> LocalBoxFuture<'_, Answer> {
        if self.revisions.borrow().contains_key(&shard) {
            return self.shards.ask(shard, request);
        }
        let ask = async move {
            self.record(shard).await?;
            self.shards.ask(shard, request).await
        };
        ask.boxed_local()
    }

    fn now(&self) -> Option<Instant> {
        self.shards.now()
    }
}

impl TripMonitor {
    /// The answer holds while these revisions stay as they are, and until [`TripMonitor::expires_at`].
    pub fn revisions(&self) -> &BTreeMap<ShardId, CollectionRevision> {
        &self.revisions
    }

    pub fn expires_at(&self) -> Timestamp {
        self.cache.as_ref().and_then(|cache| cache.list.as_ref()?.expires_at()).unwrap_or(Timestamp::NEVER)
    }

    /// The answer as of now.
    pub async fn update(&mut self, driver: Driver<'_>, trip: &Trip, now: Timestamp) -> Result<Along, Fault> {
        let collection = trip.query.collection.id;
        let recorder = RevisionRecorder { shards: driver.shards, collection, revisions: RefCell::default() };
        let outcome = self.update_with(&recorder, driver, trip, now).await;
        self.revisions = recorder.revisions.into_inner();
        if outcome.is_err() {
            self.cache = None;
        }
        outcome
    }

    async fn update_with(
        &mut self,
        recorder: &RevisionRecorder<'_>,
        driver: Driver<'_>,
        trip: &Trip,
        now: Timestamp,
    ) -> Result<Along, Fault> {
        let mut has_moved = now >= self.expires_at();
        self.cache.take_if(|cache| cache.tree.root != trip.destination);
        for (&shard, old) in &self.revisions {
            if self.cache.is_some() {
                // A shard that is away may not be needed any longer.
                let new = recorder.record(shard).await.ok();
                self.cache.take_if(|_| {
                    new.is_none_or(|new| (new.epoch, new.weight_version) != (old.epoch, old.weight_version))
                });
                has_moved |= new != Some(*old);
            }
        }
        let cache = self.cache.get_or_insert_with(|| {
            recorder.revisions.borrow_mut().clear();
            Cache { tree: BorderTree::new(driver.map, trip.destination, Direction::To), progress: None, list: None }
        });
        cache.list.take_if(|list| has_moved || !list.serves(trip));
        cache.update(Driver { shards: recorder, ..driver }, trip).await
    }
}

impl Cache {
    async fn update(&mut self, driver: Driver<'_>, trip: &Trip) -> Result<Along, Fault> {
        let progress = match self.advance(driver, trip.origin).await? {
            Some(progress) => progress,
            None => {
                self.list = None;
                Progress::new(self.tree.route(driver, trip.origin).await?.ok_or_else(Error::no_route)?)
            }
        };
        let (route, progress) = (progress.route(), &*self.progress.insert(progress));
        if let Some(list) = &mut self.list
            && let Some(nearest) = list.follow(driver, progress, &mut self.tree).await?
        {
            return Ok(Along { route, nearest });
        }
        let list = Shortlist::search(driver, trip, progress, &mut self.tree).await?;
        Ok(Along { route, nearest: self.list.insert(list).best() })
    }

    /// `None` unless the rest of the route is a fastest way from there.
    async fn advance(&mut self, driver: Driver<'_>, origin: Position) -> Result<Option<Progress>, Fault> {
        let Some(mut progress) = self.progress.take() else { return Ok(None) };
        if progress.origin == origin {
            return Ok(Some(progress));
        }
        let Some(onward) = progress.advance(driver.map, origin, self.tree.root) else { return Ok(None) };
        progress.eta = self.tree.time(driver, origin, Millis::MAX).await?;
        if onward != origin {
            // A driver who may turn round can come nearer to any object.
            self.list = None;
            if self.tree.time(driver, onward, Millis::MAX).await? != progress.eta {
                return Ok(None);
            }
        }
        Ok(Some(progress).filter(|progress| progress.eta.is_finite()))
    }
}
