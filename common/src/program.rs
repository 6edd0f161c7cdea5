//! What all of Nearway's programs do alike: logs, output, exit status, the address to listen on, and signals.

use std::io::Write;
use std::net::TcpListener;
use std::process::ExitCode;

use anyhow::{Context, Result};
#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

/// Our own logs from `INFO` on, and only the warnings of libraries. The NATS client would log every attempt to connect.
pub fn log_to_standard_error() {
    use tracing::level_filters::LevelFilter;
    use tracing_subscriber::prelude::*;
    let levels = tracing_subscriber::filter::Targets::new().with_default(LevelFilter::WARN);
    let levels = levels.with_targets([("nearway", LevelFilter::INFO), ("async_nats", LevelFilter::OFF)]);
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    tracing_subscriber::registry().with(lines).with(levels).init();
}

pub fn exit_code(outcome: Result<()>) -> ExitCode {
    let Err(fault) = outcome else { return ExitCode::SUCCESS };
    eprintln!("error: {fault:#}");
    ExitCode::FAILURE
}

/// Unlike `println!`, it does not panic when the reader has gone, as `head` does.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(fault) if fault.kind() != std::io::ErrorKind::BrokenPipe => Err(fault).context("standard output"),
        _ => Ok(()),
    }
}

/// Checks the value of `--listen`.
pub fn address(text: &str) -> Result<String, &'static str> {
    let fits = text.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    fits.then(|| text.to_owned()).ok_or("it must be a host and a port, such as 127.0.0.1:7700")
}

pub fn listen(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))
}

/// Ends at SIGTERM or Ctrl-C.
#[cfg(unix)]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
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
