//! One of Nearway's programs, running. It ends with its owner, and shows its output if the test has failed.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use crate::http::{self, Reply};

/// Far beyond what anything takes, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Tries until it succeeds, and fails the test with the last reason if it never does.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let begun = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(reason) => assert!(begun.elapsed() < PATIENCE, "after {PATIENCE:?}: {reason}"),
        }
        thread::sleep(Duration::from_millis(50));
    }
}

pub struct Process {
    call: String,
    child: Child,
    output: NamedTempFile,
}

impl Process {
    pub fn start(program: &str, arguments: &[&str]) -> Self {
        let path = Path::new(env!("CARGO_BIN_EXE_nearway-loadgen")).with_file_name(program);
        assert!(path.exists(), "{} is not built; run `cargo test --workspace`", path.display());
        let (mut command, output) = (Command::new(path), NamedTempFile::new().unwrap());
        for (name, _) in env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("NEARWAY_")) {
            command.env_remove(name);
        }
        let file = || output.as_file().try_clone().unwrap();
        let child = command.args(arguments).stdin(Stdio::null()).stdout(file()).stderr(file()).spawn().unwrap();
        Self { call: format!("{program} {}", arguments.join(" ")), child, output }
    }

    /// Standard output and standard error, so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.output.path()).unwrap()).into_owned()
    }

    /// Waits for a whole line with these words, and gives what follows them.
    pub fn await_words(&self, words: &str) -> String {
        eventually(|| {
            let output = self.output();
            let rest = output.split_once(words).and_then(|(_, rest)| rest.split_once('\n'));
            rest.map(|(rest, _)| rest.to_owned()).ok_or_else(|| format!("{} has not said {words:?}", self.call))
        })
    }

    pub fn address(&self) -> String {
        self.await_words("listening on http://")
    }

    pub fn send(&self, request: &str, body: &str) -> Reply {
        http::call(&self.address(), request, body).unwrap_or_else(|fault| panic!("{request}: {fault}: {}", self.call))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send(&format!("GET {path}"), "")
    }

    /// `name` has the labels too, and lacks the `nearway_` before it.
    pub fn metric(&self, name: &str) -> f64 {
        let (text, start) = (self.get("/metrics").body, format!("nearway_{name} "));
        let value = text.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok());
        value.unwrap_or_else(|| panic!("there is no {start}in:\n{text}"))
    }

    pub fn await_readiness(&self) {
        eventually(|| self.get("/readyz").success());
    }

    /// As by `kill -9`.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub fn terminate(&mut self) {
        assert_eq!(self.child.try_wait().unwrap(), None, "{} has ended by itself", self.call);
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
    }

    /// Waits for it to end with that exit status, and gives its output.
    pub fn await_exit(&mut self, code: i32) -> String {
        let status = eventually(|| self.child.try_wait().unwrap().ok_or_else(|| format!("{} still runs", self.call)));
        assert_eq!(status.code(), Some(code), "{}", self.call);
        self.output()
    }

    pub fn stop(&mut self) -> String {
        self.terminate();
        self.await_exit(0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            eprintln!("---- {}\n{}", self.call, self.output());
        }
    }
}
