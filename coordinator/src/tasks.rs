//! Starts tasks. They are boxed first, because tokio generates a large task harness for each type that it is given.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::LocalBoxFuture;
use nearway_protocol::{Code, Result};
use nearway_runtime::schedule::Background;

thread_local! {
    static BACKGROUND_TIME: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// How long the background work took whose results this thread has received since the last call.
pub fn take_background_time() -> Duration {
    BACKGROUND_TIME.take()
}

/// Runs a future to its end in a new actix `System`.
pub fn block_on(main: LocalBoxFuture<'_, anyhow::Result<()>>) -> anyhow::Result<()> {
    actix::System::new().block_on(main)
}

/// Starts a task on this thread. Call it within an actix `System` or a `LocalSet`.
pub fn spawn(task: impl Future + 'static) {
    let task: LocalBoxFuture<()> = Box::pin(async { _ = task.await });
    tokio::task::spawn_local(task);
}

/// Starts `work` at once on a background thread, where it may wait for its input.
pub fn decode<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> impl Future<Output = Result<T>> {
    run(Background::Decoding, work)
}

pub fn run<T: Send + 'static>(
    pool: Background,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let done = pool.run(|| {
        let began = Instant::now();
        (work(), began.elapsed())
    });
    async {
        let (outcome, took) =
            done.await.ok_or_else(|| Code::Internal.because("the request met a bug; the log has it"))?;
        BACKGROUND_TIME.set(BACKGROUND_TIME.get().saturating_add(took));
        outcome
    }
}
