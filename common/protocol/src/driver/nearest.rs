//! Finds the `k` nearest objects across shards.
//!
//! An object that crosses a border during the search is in its new shard before it leaves the old one, and the old one
//! still answers for it if the new one was asked too early. So it is seen at least once, always at a place where it
//! was during the search, and the merge keeps its nearest hit.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use nearway_map::{Millis, Position, ShardId, Timestamp};

use super::Driver;
use super::fan_out::{FirstRound, Outcome};
use super::frontier::Frontier;
use super::merge::Merge;
use super::shards::retrying;
use crate::error::Code;
use crate::message::{
    DetourSearch, DetourSpec, Fault, Hit, Method, Query, Search, SearchResult, SearchStart, Slowdown,
};

/// How long a search keeps starting again for shards that have moved to another node.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(15);

/// The result of a search across shards.
#[derive(Debug, Default)]
pub struct Nearest {
    pub hits: Vec<Hit>,
    /// The method that the first shard ran.
    pub method: Method,
    /// Whether that shard answered from the lists of a hot region.
    pub hot: bool,
    pub shards: usize,
    pub messages: usize,
    /// For a search along a route: when a claim or an object that it saw runs out.
    pub expires_at: Option<Timestamp>,
    /// For lower bounds of a departure: that of the first shard.
    pub slowdown: Slowdown,
}

impl Nearest {
    /// After the reply of the first shard.
    fn begun(&SearchResult { method, hot, slowdown, .. }: &SearchResult) -> Self {
        Self { method, hot, slowdown, shards: 1, messages: 1, ..Self::default() }
    }
}

/// What it takes to start a search, and to start it over.
pub(super) struct SearchPlan<'a> {
    pub query: &'a Query,
    pub bound: Millis,
    pub frontier: &'a dyn Fn() -> Frontier,
    /// For a search along a route.
    pub detour: Option<&'a dyn Fn(ShardId) -> DetourSpec>,
}

impl Driver<'_> {
    pub async fn nearest(self, query: &Query, origin: Position, max_eta: Millis) -> Result<Nearest, Fault> {
        let (max_eta, began) = (max_eta.min(Millis::MAX), self.cache.epochs.now());
        let start = SearchStart { origin: Some(origin), seeds: Vec::new(), bound: max_eta };
        let found = self.call(self.map.shard_of(origin), Search::new(query.clone(), start)).await?;
        if found.crossings.is_empty() {
            self.cache.epochs.observe([(self.map.shard_of(origin), found.revision.0)], began);
            let nearest = Nearest::begun(&found);
            return Ok(Nearest { hits: found.hits, ..nearest });
        }
        // Boxed, so that the future of a query within one shard stays small.
        Box::pin(self.nearest_beyond(query, (origin, max_eta), found, began)).await
    }

    /// Goes on from the reply of the query's own shard.
    async fn nearest_beyond(
        self,
        query: &Query,
        (origin, max_eta): (Position, Millis),
        found: SearchResult,
        began: u64,
    ) -> Result<Nearest, Fault> {
        let (mut nearest, version, mut merge) = (Nearest::begun(&found), found.border_version(), Merge::new(query.k));
        merge.add(self.map.shard_of(origin), found.revision, found.hits);
        let first = FirstRound { query, origin, max_eta, version, crossings: &found.crossings };
        let outcome = self.fan_out(first, &mut merge, &mut nearest.messages).await;
        let is_valid = self.observe_epochs(&merge, began);
        let stale = match outcome {
            Ok(Outcome::Complete) if is_valid => {
                nearest.shards = merge.revisions().len();
                return Ok(Nearest { hits: merge.into_hits(), ..nearest });
            }
            Ok(Outcome::Failed(stale)) => stale,
            Ok(Outcome::Complete) | Err(Fault::SearchTooOld) => Vec::new(),
            Err(fault) => return Err(fault),
        };
        self.cache.count_fallback();
        // The refresh gets as long as the search takes, so that no query waits for it.
        let (again, _) = Box::pin(async {
            match select(pin!(self.refresh_overlay(stale)), pin!(self.nearest_with_frontier(query, origin, max_eta)))
                .await
            {
                Either::Left(((), search)) => search.await,
                Either::Right((found, _)) => found,
            }
        })
        .await?;
        Ok(Nearest { messages: nearest.messages + again.messages, ..again })
    }

    /// Whether all shards that have answered were serving when the search began.
    fn observe_epochs(self, merge: &Merge, began: u64) -> bool {
        self.cache.epochs.observe(merge.revisions().map(|(shard, revision)| (shard, revision.0)), began)
    }

    /// Goes from border to border, without the overlay.
    pub(super) async fn nearest_with_frontier(
        self,
        query: &Query,
        origin: Position,
        bound: Millis,
    ) -> Result<(Nearest, Frontier), Fault> {
        let frontier = &|| Frontier::new(origin, self.map.shard_of(origin));
        self.gather(&SearchPlan { query, bound, frontier, detour: None }).await
    }

    /// Repeats the search until it is valid, which it is not if a shard has restarted meanwhile.
    pub(super) async fn gather(self, plan: &SearchPlan<'_>) -> Result<(Nearest, Frontier), Fault> {
        let mut deadline = None;
        while deadline.is_none_or(|deadline| self.shards.now() < Some(deadline)) {
            if let Some(valid) = retrying(async || self.gather_once(plan).await).await? {
                return Ok(valid);
            }
            deadline = deadline.or_else(|| Some(self.shards.now()? + HANDOVER_TIMEOUT));
        }
        Err(Code::ShardUnavailable.because("shards kept moving between nodes during the search").into())
    }

    async fn gather_once(self, plan: &SearchPlan<'_>) -> Result<Option<(Nearest, Frontier)>, Fault> {
        let (query, bound, began) = (plan.query, plan.bound.min(Millis::MAX), self.cache.epochs.now());
        let (mut frontier, mut merge, mut first, mut expires_at) = ((plan.frontier)(), Merge::new(query.k), None, None);
        let step = async |shard, start| {
            let search = Search { seen: merge.revisions().collect(), ..Search::new(query.clone(), start) };
            let found = match plan.detour {
                Some(spec) => self.call(shard, DetourSearch { search, spec: Box::new(spec(shard)) }).await?,
                None => self.call(shard, search).await?,
            };
            first.get_or_insert_with(|| Nearest::begun(&found));
            expires_at = found.expires_at.into_iter().chain(expires_at).min();
            merge.add(shard, found.revision, found.hits);
            Ok((found.crossings, merge.bound().unwrap_or(bound)))
        };
        frontier.expand(bound, step).await?;
        let (shards, messages) = (frontier.shards_asked(), frontier.replies());
        let is_valid = self.observe_epochs(&merge, began) || messages == 1;
        let first = first.unwrap_or(Nearest { method: query.method, ..Nearest::default() });
        Ok(is_valid.then(|| (Nearest { hits: merge.into_hits(), shards, messages, expires_at, ..first }, frontier)))
    }
}
