//! What all of Nearway's programs do alike: logs, output, exit status, the address to listen on, and signals.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::Write;
use std::net::TcpListener;
use std::process::ExitCode;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use rustix::process::{Resource, getrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::metrics::{PANICS, STARTED};

/// Options that conflict. The exit status is 2, as for the errors that clap reports.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub &'static str);

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Logging {
    /// How to write the log on standard error; json gives one object a line
    #[arg(long, env = "NEARWAY_LOG_FORMAT", value_name = "FORMAT", default_value = "text", global = true)]
    #[arg(help_heading = "Logging")]
    log_format: LogFormat,
}

impl Logging {
    /// Logs Nearway from `INFO` on and libraries from `WARN` on. Two libraries are muted: the NATS client would log
    /// every attempt to connect, and the HTTP server every request that is not valid HTTP.
    pub fn init(&self) {
        LazyLock::force(&STARTED);
        let levels = Targets::new().with_default(LevelFilter::WARN).with_target("nearway", LevelFilter::INFO);
        let levels = levels.with_targets([("async_nats", LevelFilter::OFF), ("actix_http", LevelFilter::OFF)]);
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let lines = match self.log_format {
            LogFormat::Text => lines.boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(levels).init();
        std::panic::set_hook(Box::new(|panic| {
            PANICS.inc();
            let trace = Backtrace::capture();
            let trace = if trace.status() == BacktraceStatus::Captured { format!("\n{trace}") } else { String::new() };
            tracing::error!("a bug in Nearway: {panic}{trace}");
        }));
    }

    pub fn exit_code(&self, outcome: Result<()>) -> ExitCode {
        let Err(error) = outcome else { return ExitCode::SUCCESS };
        match self.log_format {
            LogFormat::Text => eprintln!("error: {error:#}"),
            LogFormat::Json => tracing::error!("{error:#}"),
        }
        if error.is::<UsageError>() { ExitCode::from(2) } else { ExitCode::FAILURE }
    }
}

/// Unlike `println!`, this does not panic when the reader, such as `head`, has closed the pipe.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error).context("standard output"),
        _ => Ok(()),
    }
}

/// Checks the value of `--listen`.
pub fn parse_listen_address(text: &str) -> Result<String, &'static str> {
    let is_valid = text.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    is_valid.then(|| text.to_owned()).ok_or("it must be a host and a port, such as 127.0.0.1:7700")
}

pub fn listen(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))
}

/// The bytes of memory that this process is capped at, by `ulimit` or by its container.
pub fn memory_limit() -> usize {
    let in_file = |path| std::fs::read_to_string(path).ok()?.trim().parse::<u64>().ok();
    let cgroups = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"].map(in_file);
    let ulimits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    cgroups.into_iter().chain(ulimits).flatten().min().and_then(|bytes| bytes.try_into().ok()).unwrap_or(usize::MAX)
}

/// Returns a future that completes at SIGTERM or Ctrl-C.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Yields at each SIGHUP, which then no longer ends the process.
pub fn hangups() -> Result<Signal> {
    Ok(signal(SignalKind::hangup())?)
}

/// Handles SIGXFSZ, so that a write beyond `ulimit -f` fails as on a full disk and does not kill the process.
pub fn survive_file_size_limit() -> Result<()> {
    const SIGXFSZ: i32 = 25;
    survive(SignalKind::from_raw(SIGXFSZ))
}

/// For a server, which may get the signal while it still reads its maps.
pub fn survive_hangups() -> Result<()> {
    survive(SignalKind::hangup())
}

fn survive(kind: SignalKind) -> Result<()> {
    // The handler stays for the life of the process, and outlasts this runtime.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    Ok(runtime.block_on(async { signal(kind).map(drop) })?)
}
