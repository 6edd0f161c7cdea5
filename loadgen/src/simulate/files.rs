//! The map files of the simulated processes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Error, Result};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use nearway_protocol::{Layout, Maps};
use nearway_runtime::cluster::MapSource;
use rand::rngs::StdRng;

use super::plan::{Plan, millis};
use super::test_map::TestMap;

/// What the operator has put on every machine: one of two sets of maps.
pub struct Disk {
    sets: [Maps; 2],
    has_second: AtomicBool,
}

impl Disk {
    pub fn new(plan: &Plan, test_map: &TestMap) -> Result<Self> {
        let set = |set: usize| {
            let map = |&is_swapped: &bool| Arc::clone(&test_map.variants[if is_swapped { set } else { 0 }]);
            let named = ["cars", "bikes"].map(|name| Some(name.into())).into_iter().zip(plan.networks.iter().map(map));
            Maps::new(named.collect()).map_err(Error::msg)
        };
        Ok(Self { sets: [set(0)?, set(1)?], has_second: AtomicBool::new(false) })
    }

    pub fn current(&self) -> Maps {
        self.sets[usize::from(self.has_second.load(Ordering::Relaxed))].clone()
    }

    pub fn replace_files(&self) {
        self.has_second.fetch_not(Ordering::Relaxed);
    }
}

/// One process's view of the disk. It has kept a copy of every map.
pub struct Files {
    disk: Arc<Disk>,
    reading: Duration,
    pub is_damaged: AtomicBool,
}

impl Files {
    pub fn new(disk: Arc<Disk>, mut rng: StdRng) -> Self {
        Self { disk, reading: millis(0..200, &mut rng), is_damaged: AtomicBool::new(false) }
    }
}

impl MapSource for Files {
    fn read(&self) -> BoxFuture<'static, Result<Maps, String>> {
        let read =
            if self.is_damaged.load(Ordering::Relaxed) { Err("damaged".into()) } else { Ok(self.disk.current()) };
        tokio::time::sleep(self.reading).map(|()| read).boxed()
    }

    fn find_kept(&self, layout: &Layout) -> BoxFuture<'static, Option<Maps>> {
        ready(self.disk.sets.iter().find(|maps| maps.layout() == layout).cloned()).boxed()
    }
}
