//! The wire, the board and the store on NATS 2.10 or later.

mod options;
mod test_server;

use anyhow::{Result, bail};

pub use self::options::{Options, Servers};
pub use self::test_server::TestServer;
use crate::cluster::{Fabric, Meters};

/// Starts connecting, on the present tokio runtime, and returns at once.
pub fn open(_options: &Options, _meters: Meters) -> Result<Fabric> {
    bail!("this build cannot connect to NATS")
}
