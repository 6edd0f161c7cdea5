//! How a driver reaches shards, and what every search across them needs.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, ready};
use nearway_map::minplus::TimeAndLength;
use nearway_map::{Map, Millis, ShardId};

use super::known_epochs::KnownEpochs;
use super::overlay::Overlay;
use crate::message::{Answer, Call, Fault, Request};

/// How often a search is tried while it meets [`Fault::SearchTooOld`].
const MAX_ATTEMPTS: usize = 8;

/// The way to the shards: a bus, or shards in the caller's own memory.
pub trait Shards {
    fn ask(&self, shard: ShardId, request: Request) -> LocalBoxFuture<'_, Answer>;

    /// The steady clock that limits how long a search starts over. Without one, it starts over as often as it must.
    fn now(&self) -> Option<Instant> {
        None
    }

    /// Lets other work have the thread, between the slices of a long computation.
    fn next_turn(&self) -> LocalBoxFuture<'_, ()> {
        ready(()).boxed_local()
    }
}

/// What the searches of one process remember of the shards. None of it need be up to date.
#[derive(Debug)]
pub struct DriverCache {
    pub(super) epochs: KnownEpochs,
    pub(super) times: Overlay<Millis>,
    pub(super) lengths: Overlay<TimeAndLength>,
    fallbacks: AtomicU64,
}

impl DriverCache {
    pub fn new(map: &Map) -> Self {
        let (shards, fallbacks) = (map.shard_count(), AtomicU64::new(0));
        Self { epochs: KnownEpochs::new(shards), times: Overlay::new(shards), lengths: Overlay::new(shards), fallbacks }
    }

    pub(super) fn count_fallback(&self) {
        self.fallbacks.fetch_add(1, Ordering::Relaxed);
    }

    /// The number of nearest searches since the last call that had to go from border to border.
    pub fn take_fallbacks(&self) -> u64 {
        self.fallbacks.swap(0, Ordering::Relaxed)
    }
}

/// Shards that answer at once, so that a search on them never waits.
struct LocalShards<'a>(RefCell<&'a mut dyn FnMut(ShardId, Request) -> Answer>);

impl Shards for LocalShards<'_> {
    fn ask(&self, shard: ShardId, request: Request) -> LocalBoxFuture<'_, Answer> {
        ready(self.0.borrow_mut()(shard, request)).boxed_local()
    }
}

/// Runs searches across shards. Each kind of search adds its methods in its own module.
#[derive(Clone, Copy)]
pub struct Driver<'a> {
    pub map: &'a Map,
    pub shards: &'a dyn Shards,
    pub cache: &'a DriverCache,
}

impl Driver<'_> {
    /// Runs searches on shards in the caller's own memory, with no runtime.
    pub fn local<T>(
        (map, cache): (&Map, &DriverCache),
        ask: &mut dyn FnMut(ShardId, Request) -> Answer,
        work: impl AsyncFnOnce(Driver<'_>) -> T,
    ) -> T {
        let shards = &LocalShards(RefCell::new(ask));
        work(Driver { map, shards, cache }).now_or_never().expect("drivers wait for nothing but shards")
    }

    pub(super) async fn call<C: Call>(self, shard: ShardId, call: C) -> Result<C::Reply, Fault> {
        C::unwrap(self.shards.ask(shard, call.into()).await?)
    }
}

/// Starts a search over while a shard has changed too much under it.
pub(super) async fn retrying<T>(mut attempt: impl AsyncFnMut() -> Result<T, Fault>) -> Result<T, Fault> {
    for _ in 0..MAX_ATTEMPTS {
        match attempt().await {
            Err(Fault::SearchTooOld) => {}
            outcome => return outcome,
        }
    }
    Err(Fault::SearchTooOld)
}
