//! Ctrl-C or SIGTERM. It is the regular end of a drive that goes on until it is stopped, and interrupts any other.

use futures_util::FutureExt;
use futures_util::future::{Fuse, FusedFuture, LocalBoxFuture};

pub struct Stop<'a> {
    signal: Fuse<LocalBoxFuture<'a, ()>>,
    is_expected: bool,
}

impl<'a> Stop<'a> {
    pub fn new(signal: impl Future<Output = ()> + 'a, is_expected: bool) -> Self {
        Self { signal: signal.boxed_local().fuse(), is_expected }
    }

    pub fn has_interrupted(&self) -> bool {
        self.signal.is_terminated() && !self.is_expected
    }

    /// `None` if the signal has come, or comes before `work` is done.
    pub async fn before_signal<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        if self.signal.is_terminated() {
            return None;
        }
        tokio::select! {
            biased;
            () = &mut self.signal => None,
            outcome = work => Some(outcome),
        }
    }

    /// The same for work that an expected signal does not end.
    pub async fn unless_interrupted<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        if self.is_expected { Some(work.await) } else { self.before_signal(work).await }
    }
}
