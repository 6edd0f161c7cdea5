//! Keeps long work from delaying short requests. It either runs in [`TimeSlice`]s on its own thread, or in the
//! [`Background`]. Both kinds stop when their future is dropped: at the next slice, or before they have begun.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::sync::OnceLock;
use std::time::Duration;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

const SLICE: Duration = Duration::from_micros(500);
/// More than admission lets run at once.
const MAX_DECODING_THREADS: usize = 512;

thread_local! {
    /// The tasks of this thread that wait for their next slice. Admission bounds their number.
    static TURNS: RefCell<Option<mpsc::UnboundedSender<oneshot::Sender<()>>>> = const { RefCell::new(None) };
    /// Such a thread belongs to a runtime that runs no tasks.
    static IS_BACKGROUND: Cell<bool> = const { Cell::new(false) };
}

/// The time that a task may keep its thread. It is measured by tokio's clock, which the simulator controls.
pub struct TimeSlice {
    end: Instant,
}

impl TimeSlice {
    pub fn begin() -> Self {
        Self { end: Instant::now() + SLICE }
    }

    pub fn is_spent(&self) -> bool {
        Instant::now() >= self.end
    }

    /// Call it between the steps of a long loop.
    pub async fn yield_if_spent(&mut self) {
        if self.is_spent() {
            *self = Self::next().await;
        }
    }

    /// Waits for a turn. A thread gives one turn each time that it has served all that is ready, so a short request waits
    /// for one slice however many long ones there are.
    pub async fn next() -> Self {
        let (wake, turn) = oneshot::channel();
        TURNS.with_borrow_mut(|turns| {
            turns.take_if(|turns| turns.is_closed());
            _ = turns.get_or_insert_with(give_turns).send(wake);
        });
        _ = turn.await;
        Self::begin()
    }
}

/// A task of its own gives the turns, since a waiting future might not be polled again and would then block the others.
fn give_turns() -> mpsc::UnboundedSender<oneshot::Sender<()>> {
    let (turns, mut waiting) = mpsc::unbounded_channel::<oneshot::Sender<()>>();
    tokio::spawn(async move {
        while let Some(wake) = waiting.recv().await {
            tokio::task::yield_now().await;
            _ = wake.send(());
        }
    });
    turns
}

/// Drops a value once the tasks that are ready on this thread have run, or at once if the thread has no tasks.
pub(crate) fn drop_after_ready_tasks(value: impl Send + 'static) {
    if let Some(runtime) = Handle::try_current().ok().filter(|_| !IS_BACKGROUND.get()) {
        runtime.spawn(async move { drop(value) });
    }
}

/// The pools of threads for long work, with up to one thread for each core and a low priority. They are separate so
/// that no kind of work waits behind another.
#[derive(Clone, Copy, Debug)]
pub enum Background {
    /// Builds indexes, and follows changes of traffic.
    Index,
    Searches,
    Monitors,
    /// Decodes large requests. Its threads may wait for a client or for the store, so it has more.
    Decoding,
}

impl Background {
    /// Queues the work at once. `None` if it panicked.
    pub fn run<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> impl Future<Output = Option<T>> {
        // Boxed, because tokio generates a large task harness for each type that it is given.
        let outcome = self.run_boxed(Box::new(|| Box::new(work())));
        async { outcome.await.ok()?.downcast().ok().map(|outcome| *outcome) }
    }

    fn run_boxed(
        self,
        work: Box<dyn FnOnce() -> Box<dyn Any + Send> + Send>,
    ) -> oneshot::Receiver<Box<dyn Any + Send>> {
        static POOLS: [OnceLock<Runtime>; 4] = [const { OnceLock::new() }; 4];
        let pool = POOLS[self as usize].get_or_init(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            let mut builder = Builder::new_current_thread();
            let threads = if let Self::Decoding = self { MAX_DECODING_THREADS } else { cores };
            builder.max_blocking_threads(threads).thread_name(format!("{self:?}").to_lowercase());
            builder.on_thread_start(|| {
                IS_BACKGROUND.set(true);
                lower_priority();
            });
            builder.build().expect("a runtime without drivers opens nothing")
        });
        let (sender, outcome) = oneshot::channel();
        pool.spawn_blocking(move || {
            if !sender.is_closed() {
                _ = sender.send(work());
            }
        });
        outcome
    }
}

/// Gives this thread a third of the weight of others. Threads that it starts inherit that. Only
/// Linux has a priority for each thread.
pub(crate) fn lower_priority() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(5);
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::sync::{Arc, Barrier};

    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test]
    async fn long_tasks_take_turns_and_a_short_one_runs_between_any_two() {
        let log = &RefCell::new(String::new());
        let mut forgotten = Box::pin(TimeSlice::next());
        assert!(forgotten.as_mut().now_or_never().is_none());
        let long = join_all(['a', 'b', 'c'].map(async |name| {
            for _ in 0..2 {
                TimeSlice::next().await;
                log.borrow_mut().push(name);
            }
        }));
        let short = async {
            loop {
                log.borrow_mut().push('.');
                tokio::task::yield_now().await;
            }
        };
        tokio::select! { biased; _ = long => {} () = short => {} }
        assert_eq!(
            log.borrow().split('.').filter(|it| !it.is_empty()).collect::<Vec<_>>(),
            ["a", "b", "c", "a", "b", "c"]
        );
    }

    #[tokio::test]
    async fn a_value_is_dropped_later_on_a_thread_with_tasks_and_at_once_in_the_background() {
        let holders = || {
            let value = Arc::new(());
            drop_after_ready_tasks(Arc::clone(&value));
            Arc::strong_count(&value)
        };
        assert_eq!((holders(), Background::Searches.run(holders).await), (2, Some(1)));
    }

    #[tokio::test]
    async fn background_work_that_nobody_waits_for_is_skipped_and_a_full_pool_delays_no_other() {
        let cores = std::thread::available_parallelism().unwrap().get();
        let (gate, runs) = (Arc::new(Barrier::new(cores + 1)), Arc::new(AtomicUsize::new(0)));
        let block = |gate: Arc<Barrier>| Background::Index.run(move || _ = gate.wait());
        let count = |runs: Arc<AtomicUsize>| Background::Index.run(move || runs.fetch_add(1, Ordering::SeqCst));
        let blocked: Vec<_> = (0..cores).map(|_| block(Arc::clone(&gate))).collect();
        drop(count(Arc::clone(&runs)));
        assert_eq!(Background::Monitors.run(|| 7).await, Some(7));
        gate.wait();
        join_all(blocked).await;
        assert_eq!((count(Arc::clone(&runs)).await, runs.load(Ordering::SeqCst)), (Some(0), 1));
        assert_eq!(Background::Index.run(|| std::panic::resume_unwind(Box::new(()))).await, None::<()>);
    }
}
