//! Connects the driver of a search across shards to the bus.

use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use nearway_map::ShardId;
use nearway_protocol::driver::Shards;
use nearway_protocol::{Address, Answer, Request};

use super::interface::Bus;
use crate::schedule::TimeSlice;

pub struct BusShards<'a>(pub &'a dyn Bus);

impl Shards for BusShards<'_> {
    fn ask(&self, shard: ShardId, request: Request) -> LocalBoxFuture<'_, Answer> {
        self.0.send(Address::Shard(shard), request)
    }

    /// Tokio's clock, which the simulator controls.
    fn now(&self) -> Option<Instant> {
        Some(tokio::time::Instant::now().into_std())
    }

    fn next_turn(&self) -> LocalBoxFuture<'_, ()> {
        TimeSlice::next().map(drop).boxed_local()
    }
}
