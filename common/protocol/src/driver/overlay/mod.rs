//! The overlay: a copy of each shard's border matrix, with which a driver finds the times to all borders by itself.
//!
//! It is a cache and is never stored. An answer that rests on a copy is given only once that copy's shard has confirmed
//! its version during the same request, so the overlay may be as old as it likes.

mod closure;
mod search;
mod view;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use futures_util::future::join_all;
use nearway_map::minplus::{LANES, TimeAndLength, Weight};
use nearway_map::{Millis, Position, ShardId};

use self::closure::Closure;
pub use self::search::OverlaySearch;
pub use self::view::OverlayView;
use super::{Driver, DriverCache};
use crate::message::{BorderMatrix, BorderVersion, Call, LengthMatrix, MatrixPart, TimeMatrix};

/// A weight that has an overlay.
pub trait OverlayWeight: Weight {
    type Search: Call<Reply = Box<MatrixPart<Self>>>;

    fn search(sources: Vec<Position>, destinations: Vec<Position>, known: Option<BorderVersion>) -> Self::Search;

    fn overlay(cache: &DriverCache) -> &Overlay<Self>;
}

impl OverlayWeight for Millis {
    type Search = TimeMatrix;

    fn search(sources: Vec<Position>, destinations: Vec<Position>, known: Option<BorderVersion>) -> TimeMatrix {
        TimeMatrix { sources, destinations, known }
    }

    fn overlay(cache: &DriverCache) -> &Overlay<Self> {
        &cache.times
    }
}

impl OverlayWeight for TimeAndLength {
    type Search = LengthMatrix;

    fn search(sources: Vec<Position>, destinations: Vec<Position>, known: Option<BorderVersion>) -> LengthMatrix {
        LengthMatrix { sources, destinations, known }
    }

    fn overlay(cache: &DriverCache) -> &Overlay<Self> {
        &cache.lengths
    }
}

/// The overlay at one moment. By shard, it has the latest copy that was seen, if any.
#[derive(Debug)]
pub struct Snapshot<W> {
    copies: Vec<Option<(BorderVersion, Arc<BorderMatrix<W>>)>>,
    closure: OnceLock<Option<Closure<W>>>,
}

impl<W: Weight> Snapshot<W> {
    /// Changes it in place if nothing else reads it.
    fn set(self: &mut Arc<Self>, shard: ShardId, version: BorderVersion, matrix: &Arc<BorderMatrix<W>>) {
        let mut copies = match Arc::get_mut(self) {
            Some(own) => std::mem::take(&mut own.copies),
            None => self.copies.clone(),
        };
        copies[shard.index()] = Some((version, Arc::clone(matrix)));
        *self = Self { copies, closure: OnceLock::new() }.into();
    }

    /// `None` on a large map, or while a copy is missing.
    fn closure(&self) -> Option<&Closure<W>> {
        let blocks = self.copies.iter().map(|copy| Some(copy.as_ref()?.1.vertices.len().div_ceil(LANES)));
        self.closure.get_or_init(|| Closure::new(blocks.collect::<Option<Vec<_>>>()?.into_iter())).as_ref()
    }

    #[inline]
    pub fn version(&self, shard: ShardId) -> Option<BorderVersion> {
        self.copies[shard.index()].as_ref().map(|copy| copy.0)
    }

    #[inline]
    pub fn matrix(&self, shard: ShardId) -> Option<&Arc<BorderMatrix<W>>> {
        self.copies[shard.index()].as_ref().map(|copy| &copy.1)
    }
}

#[derive(Debug)]
pub struct Overlay<W> {
    latest: RwLock<Arc<Snapshot<W>>>,
    /// By shard: whether a refresh is under way.
    is_refreshing: Vec<AtomicBool>,
}

/// Ends a refresh, also if its future is dropped.
struct RefreshGuard<'a>(&'a AtomicBool);

impl Drop for RefreshGuard<'_> {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Release);
    }
}

impl<W: Weight> Overlay<W> {
    pub fn new(shards: usize) -> Self {
        let is_refreshing = (0..shards).map(|_| AtomicBool::new(false)).collect();
        Self {
            latest: RwLock::new(Snapshot { copies: vec![None; shards], closure: OnceLock::new() }.into()),
            is_refreshing,
        }
    }

    pub fn snapshot(&self) -> Arc<Snapshot<W>> {
        Arc::clone(&self.latest.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// Keeps a copy, unless it has a later one.
    fn store(&self, shard: ShardId, version: BorderVersion, matrix: &Arc<BorderMatrix<W>>) {
        let mut latest = self.latest.write().unwrap_or_else(PoisonError::into_inner);
        if latest.version(shard) < Some(version) {
            latest.set(shard, version, matrix);
        }
    }
}

impl Driver<'_> {
    /// Brings the times of these shards up to date, as far as they answer and no other caller is doing so.
    pub async fn refresh_overlay(self, shards: impl IntoIterator<Item = ShardId>) {
        let overlay = &self.cache.times;
        let refresh = async |shard: ShardId| {
            let flag = &overlay.is_refreshing[shard.index()];
            let _guard = (!flag.swap(true, Ordering::Acquire)).then(|| RefreshGuard(flag))?;
            let read = TimeMatrix { known: overlay.snapshot().version(shard), ..TimeMatrix::default() };
            let part = self.call(shard, read).await.ok()?;
            self.cache.epochs.observe([(shard, part.version.0)], 0);
            part.borders.map(|matrix| overlay.store(shard, part.version, &matrix))
        };
        join_all(shards.into_iter().map(refresh)).await;
    }
}
