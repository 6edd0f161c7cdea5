//! The signals that the program handles: those that ask it to stop, and the one that must not stop it.

use anyhow::Result;
#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

/// Ends at SIGTERM or Ctrl-C.
#[cfg(unix)]
pub fn stop() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop() -> Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}

/// A write beyond `ulimit -f` then fails as on a full disk, where it would kill the process.
pub fn survive_file_size_limit() -> Result<()> {
    #[cfg(unix)]
    {
        const SIGXFSZ: i32 = 25;
        // The handler stays for the life of the process, and outlasts this runtime.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        runtime.block_on(async { signal(SignalKind::from_raw(SIGXFSZ)).map(drop) })?;
    }
    Ok(())
}
