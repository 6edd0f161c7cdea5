//! Lets callers in the shard's own process run a short read or a write on their thread, which saves two hops between
//! threads. Reads that change nothing share the lock. All long work runs on forks, so any wait for it is brief.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, RwLock};
use std::time::Instant;

use nearway_engine::{Scratch, Shard};
use nearway_map::Clock;
use nearway_protocol::{Answer, Request, Response};
use nearway_runtime::bus::InlineHandler;

use super::load::{ShardLoad, is_search};
use crate::actors::ActorEnv;

/// The most searches that run in one shard at once. Each has scratch space of about 12 bytes a vertex.
const MAX_READERS: usize = 8;

thread_local! {
    /// The scratch space that this thread tries first, so that it stays in one core's cache.
    static FIRST_CHOICE: usize = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        THREADS.fetch_add(1, Ordering::Relaxed)
    };
}

#[derive(Default)]
#[repr(align(64))]
struct ScratchSlot(Mutex<Scratch>);

pub struct SharedShard {
    pub load: ShardLoad,
    shard: RwLock<Box<Shard>>,
    scratch: [ScratchSlot; MAX_READERS],
    is_closed: AtomicBool,
    clock: Clock,
}

impl SharedShard {
    pub fn new(shard: Box<Shard>, env: &ActorEnv) -> Self {
        let (load, clock) = (ShardLoad::new(env.network.label(), shard.id()), env.clock.clone());
        Self { load, shard: RwLock::new(shard), scratch: Default::default(), is_closed: AtomicBool::new(false), clock }
    }

    /// For the actor. A request that panicked may have left the shard half changed, so the actor ends too.
    pub fn with<T>(&self, work: impl FnOnce(&mut Shard) -> T) -> T {
        work(&mut self.shard.write().unwrap_or_else(|_| std::panic::resume_unwind(Box::new(()))))
    }

    /// As [`Self::with`], for what counts as the shard's load.
    pub fn work<T>(&self, work: impl FnOnce(&mut Shard) -> T) -> T {
        self.with(|shard| self.load.timed(|| work(shard)))
    }

    fn try_read(&self, request: &Request) -> Option<Response> {
        let (now, first) = ((self.clock)(), FIRST_CHOICE.with(|first| *first));
        let mut scratch =
            (first..first + MAX_READERS).find_map(|slot| self.scratch[slot % MAX_READERS].0.try_lock().ok())?;
        let shard = self.shard.read().ok().filter(|_| !self.is_closed.load(Ordering::SeqCst))?;
        let (began, response) = (Instant::now(), shard.try_read(now, request, &mut scratch));
        drop(shard);
        self.load.count(response.is_some() && is_search(request), began);
        response
    }

    /// Refuses all inline requests from now on. Call it when the actor ends.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
    }
}

impl InlineHandler for SharedShard {
    fn serve(&self, request: Request) -> ControlFlow<Answer, Request> {
        use Request::{
            GetRevision, ObjectUpdate, ReadClosures, ReadTimes, RouteSearch, Search, TimeMatrix, UnpackRoute,
        };
        if matches!(
            request,
            Search(_) | RouteSearch(_) | ReadClosures(_) | ReadTimes(_) | TimeMatrix(_) | UnpackRoute(_)
        ) && let Some(response) = self.try_read(&request)
        {
            return ControlFlow::Break(Ok(response));
        }
        if matches!(
            request,
            Search(_) | ObjectUpdate(_) | RouteSearch(_) | UnpackRoute(_) | ReadClosures(_) | GetRevision(_)
        ) && let Ok(mut shard) = self.shard.write()
            && !self.is_closed.load(Ordering::SeqCst)
            && !shard.is_long(&request)
            && !matches!(&request, ObjectUpdate(update) if shard.would_copy(&update.changes))
        {
            return ControlFlow::Break(self.load.answer(request, |request| shard.answer((self.clock)(), request)));
        }
        ControlFlow::Continue(request)
    }
}
