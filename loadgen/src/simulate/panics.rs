//! Notices every panic on a thread, also one in a spawned task, which the runtime would swallow.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    /// `Some` while this thread is watched.
    static PANICS: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// Returns what the work gave, unless it panicked itself, and the first panic during it.
pub fn watch<T>(work: impl FnOnce() -> T) -> (Option<T>, Option<String>) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let unwatched = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            PANICS.with_borrow_mut(|panics| match panics {
                Some(panics) => panics.push(panic.to_string()),
                None => unwatched(panic),
            });
        }));
    });
    PANICS.set(Some(Vec::new()));
    let outcome = panic::catch_unwind(AssertUnwindSafe(work)).ok();
    (outcome, PANICS.take().into_iter().flatten().next())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_in_a_spawned_task_is_noticed() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (outcome, panic) = super::watch(|| runtime.block_on(runtime.spawn(async { panic!("flat tyre") })).is_err());
        assert!(outcome == Some(true) && panic.unwrap().contains("flat tyre"));
    }
}
