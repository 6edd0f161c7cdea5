//! The maps that a member holds: those that it serves, and during a reload those that it has read for it.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use nearway_map::Epoch;
use nearway_protocol::{Layout, Maps};

use super::table::{PlacementTable, Reload};

/// Where a process gets its maps, and whatever else a reload renews.
pub trait MapSource: Send + Sync {
    /// Reads and checks the files as they are now. The error names the file and the cause.
    fn read(&self) -> BoxFuture<'static, Result<Maps, String>>;

    /// Opens the copies that were kept of maps whose files have been replaced since.
    fn find_kept(&self, _layout: &Layout) -> BoxFuture<'static, Option<Maps>> {
        ready(None).boxed()
    }

    /// Called when a reload has succeeded and these maps serve, and when a process has joined a cluster that serves them.
    fn commit(&self, _layout: &Layout) {}
}

/// Maps that come from no file.
pub struct FixedMaps(pub Maps);

impl MapSource for FixedMaps {
    fn read(&self) -> BoxFuture<'static, Result<Maps, String>> {
        ready(Ok(self.0.clone())).boxed()
    }
}

enum Reading {
    UnderWay(BoxFuture<'static, Result<Maps, String>>),
    Done(Result<Maps, String>),
}

pub(super) struct HeldMaps {
    source: Arc<dyn MapSource>,
    /// Those that the cluster is committed to.
    pub current: Maps,
    /// Those before, while they still serve.
    retiring: Option<Maps>,
    reading: Option<(Epoch, Reading)>,
    /// The last successful reload that the source has been told of, or zero if there was none to tell.
    committed: Option<Epoch>,
}

impl HeldMaps {
    pub fn new(current: Maps, source: Arc<dyn MapSource>) -> Self {
        Self { source, current, retiring: None, reading: None, committed: None }
    }

    /// The current ones come first.
    pub fn all(&self) -> impl Iterator<Item = &Maps> {
        let read =
            self.reading.iter().filter_map(|it| if let Reading::Done(Ok(maps)) = &it.1 { Some(maps) } else { None });
        [&self.current].into_iter().chain(&self.retiring).chain(read)
    }

    /// Makes these maps the current ones, if they are held.
    pub fn adopt(&mut self, layout: &Layout) {
        let found =
            self.all().find(|maps| maps.layout() == layout).filter(|_| self.current.layout() != layout).cloned();
        if let Some(maps) = found {
            self.retiring = Some(std::mem::replace(&mut self.current, maps));
        }
    }

    /// Looks for maps that others serve among the kept copies and in the files. Returns whether they are current now.
    pub async fn find(&mut self, layout: &Layout) -> bool {
        let found = match self.source.find_kept(layout).await {
            Some(kept) => Some(kept),
            None => self.source.read().await.ok().filter(|maps| maps.layout() == layout),
        };
        found.map(|maps| *self = Self::new(maps, Arc::clone(&self.source))).is_some()
    }

    /// Does this process's part of a reload. Returns what it has read, for its lease.
    pub fn follow(&mut self, table: &PlacementTable) -> Option<(Epoch, Result<Layout, String>)> {
        self.retiring.take_if(|maps| *maps.layout() != table.topology.serving);
        let pending = table.reload_under_way().filter(|reload| reload.served_since.is_none());
        self.reading.take_if(|(id, _)| pending.is_none_or(|reload| reload.id != *id));
        let Some(&Reload { id, .. }) = pending else {
            let last = table.reloads.iter().rev().find_map(|reload| reload.served_since).unwrap_or_default();
            if !table.topology.serving.0.is_empty() && self.committed.replace(last) != Some(last) {
                self.source.commit(self.current.layout());
            }
            return None;
        };
        if self.reading.is_none() && !table.topology.is_switching() {
            self.reading = Some((id, Reading::UnderWay(self.source.read())));
        }
        let (_, reading) = self.reading.as_mut()?;
        if let Reading::UnderWay(read) = reading {
            let mut outcome = read.now_or_never()?;
            outcome.iter_mut().for_each(|maps| maps.share_with(&self.current));
            *reading = Reading::Done(outcome);
        }
        let Reading::Done(outcome) = reading else { return None };
        Some((id, outcome.as_ref().map(|maps| maps.layout().clone()).map_err(Clone::clone)))
    }
}
