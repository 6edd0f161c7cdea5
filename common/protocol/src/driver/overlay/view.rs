//! The overlay as one route or matrix sees it. Each shard confirms its copy once, and from then on the request keeps
//! that version, so it never mixes two versions of one shard and never has to start over.

use std::sync::Arc;

use futures_util::future::try_join_all;
use nearway_map::{Position, ShardId};

use super::{OverlayWeight, Snapshot};
use crate::driver::Driver;
use crate::error::Code;
use crate::message::{Fault, MatrixPart};

pub struct OverlayView<'a, W> {
    driver: Driver<'a>,
    pub snapshot: Arc<Snapshot<W>>,
    /// By shard.
    is_confirmed: Vec<bool>,
}

impl<'a, W: OverlayWeight> OverlayView<'a, W> {
    pub fn new(driver: Driver<'a>) -> Self {
        let snapshot = W::overlay(driver.cache).snapshot();
        Self { driver, snapshot, is_confirmed: vec![false; driver.map.shard_count()] }
    }

    /// Asks shards for their parts of a matrix, all at once. That confirms their copies, or replaces them.
    pub async fn ask(
        &mut self,
        shards: impl IntoIterator<Item = (ShardId, [Vec<Position>; 2])>,
    ) -> Result<Vec<Box<MatrixPart<W>>>, Fault> {
        let ask = async |(shard, [sources, destinations]): (ShardId, [Vec<Position>; 2])| {
            let size = [sources.len(), destinations.len()];
            let part = self.driver.call(shard, W::search(sources, destinations, self.snapshot.version(shard))).await?;
            let borders = part.borders.as_ref().or(self.snapshot.matrix(shard)).map(|matrix| matrix.vertices.len());
            let sizes = borders.map(|borders| [[size[0], borders], [borders, size[1]], size]);
            match sizes == Some([part.exits.size(), part.entries.size(), part.cells.size()]) {
                true => Ok((shard, part)),
                false => Err(Fault::from(Code::Internal.because("a part of a matrix has a wrong size"))),
            }
        };
        let parts = try_join_all(shards.into_iter().map(ask)).await?;
        for (shard, part) in &parts {
            self.is_confirmed[shard.index()] = true;
            if let Some(matrix) = &part.borders {
                W::overlay(self.driver.cache).store(*shard, part.version, matrix);
                self.snapshot.set(*shard, part.version, matrix);
            }
        }
        Ok(parts.into_iter().map(|(_, part)| part).collect())
    }

    /// Has these shards confirm their copies. Returns whether all of them held.
    pub async fn confirm(&mut self, mut shards: Vec<ShardId>) -> Result<bool, Fault> {
        shards.retain(|shard| !self.is_confirmed[shard.index()]);
        let parts = self.ask(shards.into_iter().map(|shard| (shard, Default::default()))).await?;
        Ok(parts.iter().all(|part| part.borders.is_none()))
    }
}
