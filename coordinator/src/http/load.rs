//! Measures the load of the HTTP threads. A short request is served in one go, so under overload requests wait in their
//! sockets, before any clock of theirs has started.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use nearway_runtime::metrics::WAITS;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep_until};

use crate::service::Networks;

const INTERVAL: Duration = Duration::from_millis(50);
/// A timer is up to this late on a thread that has nothing to do.
const TIMER_SLACK: Duration = Duration::from_millis(2);

/// Runs on one thread for as long as that serves.
pub async fn watch_thread(networks: Arc<Networks>) {
    let (runtime, mut counted) = (Handle::current().metrics(), Duration::ZERO);
    loop {
        let due = Instant::now() + INTERVAL;
        sleep_until(due).await;
        let woken = Instant::now();
        go_to_end_of_queue().await;
        WAITS.thread.observe(woken.elapsed().max(woken.duration_since(due + TIMER_SLACK)).as_secs_f64());
        let busy = runtime.worker_total_busy_duration(0);
        networks.metrics.http_busy.inc_by(busy.saturating_sub(std::mem::replace(&mut counted, busy)).as_secs_f64());
    }
}

/// Unlike `yield_now`, this lets only the tasks run that are ready already.
async fn go_to_end_of_queue() {
    let mut has_waited = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
