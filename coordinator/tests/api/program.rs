//! The real program in a scratch folder: run to its end, or as a server on a free loopback port.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::{NamedTempFile, TempDir};

use crate::client::Client;

const PROGRAM: &str = env!("CARGO_BIN_EXE_nearway");
/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub struct Folder(Arc<TempDir>);

/// It is killed when it is dropped.
pub struct Process {
    child: Child,
    output: NamedTempFile,
    log: NamedTempFile,
    _folder: Folder,
}

pub struct Server {
    client: Client,
    pub address: SocketAddr,
    pub process: Process,
}

#[track_caller]
pub fn eventually<T>(mut outcome: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        match outcome() {
            Some(outcome) => return outcome,
            None => assert!(began.elapsed() < PATIENCE, "what the test waits for does not happen"),
        }
        thread::sleep(Duration::from_millis(5));
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(Arc::new(TempDir::new().unwrap()))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// Sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Starts `nearway` with these arguments, after the shell commands in `setting`.
    pub fn start(&self, setting: &str, arguments: &str) -> Process {
        let [output, log] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let child = Command::new("/bin/sh")
            .args(["-c", &format!("{setting}\nexec \"$0\" {arguments}"), PROGRAM])
            .current_dir(self.0.path())
            .env_clear()
            .stdout(File::create(&output).unwrap())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        Process { child, output, log, _folder: self.clone() }
    }

    pub fn run(&self, arguments: &str) -> Process {
        self.start("", arguments)
    }

    pub fn serve(&self, arguments: &str) -> Server {
        self.run(&format!("serve {arguments} --listen 127.0.0.1:0")).listening()
    }
}

impl Process {
    pub fn output(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    pub fn listening(mut self) -> Server {
        let address = eventually(|| {
            assert!(self.child.try_wait().unwrap().is_none(), "the server has ended: {}", self.log());
            self.log().split_once("listening on http://")?.1.split_once('\n')?.0.parse().ok()
        });
        Server { client: Client::new(address), address, process: self }
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("/bin/sh").args(["-c", &kill]).status().unwrap().success());
    }

    fn ended(&mut self) -> ExitStatus {
        eventually(|| self.child.try_wait().unwrap())
    }

    /// Returns its standard output.
    #[track_caller]
    pub fn succeeds(mut self) -> String {
        assert_eq!(self.ended().code(), Some(0), "{}", self.log());
        self.output()
    }

    /// Returns its log.
    #[track_caller]
    pub fn fails(mut self, code: i32, causes: &[&str]) -> String {
        let (status, log) = (self.ended(), self.log());
        assert_eq!((status.code(), self.output().as_str()), (Some(code), ""), "{log}");
        assert!(causes.iter().all(|cause| log.contains(cause)), "expected {causes:?}: {log}");
        log
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Server {
    /// Stops it with SIGTERM.
    pub fn stop(self) {
        drop(self.client);
        self.process.signal("TERM");
        self.process.succeeds();
    }

    /// Lets `count` users act at the same moment, each on a connection of their own.
    pub fn race<T: Send>(&self, count: usize, act: impl Fn(usize, &Client) -> T + Sync) -> Vec<T> {
        let (start, act) = (&Barrier::new(count), &act);
        let clients: Vec<_> = (0..count).map(|_| Client::new(self.address)).collect();
        thread::scope(|scope| {
            let user = |(number, client)| {
                scope.spawn(move || {
                    start.wait();
                    act(number, &client)
                })
            };
            let users: Vec<_> = clients.into_iter().enumerate().map(user).collect();
            users.into_iter().map(|user| user.join().unwrap()).collect()
        })
    }
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
