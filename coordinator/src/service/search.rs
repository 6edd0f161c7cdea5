//! Nearest queries and routes: snap, then run the driver over the bus.

use std::sync::Arc;
use std::time::Duration;

use nearway_common::catalog::Collection;
use nearway_common::driver::{Driver, Nearest, NearestDriver, Route, RouteDriver};
use nearway_common::error::{Code, Result};
use nearway_common::filter::Filter;
use nearway_common::location::{Location, Position};
use nearway_common::map::Snap;
use nearway_common::message::{Fault, Method, Query};
use nearway_common::units::{Direction, Millis};
use tokio::time::Instant;

use super::{ATTEMPTS, Service};

/// How many searches of one request are under way together: enough to keep every core busy, and no flood.
pub const SEARCHES_AT_ONCE: usize = 64;
/// How long a search keeps starting again for shards that have moved to another node.
const LONGEST_HANDOVER: Duration = Duration::from_secs(15);

/// A nearest query as a user puts it.
#[derive(Clone, Debug)]
pub struct Question {
    pub location: Location,
    pub k: usize,
    pub max_eta: Millis,
    pub filter: Option<Arc<Filter>>,
    pub include_claimed: bool,
    /// `None` follows the collection's kind.
    pub direction: Option<Direction>,
    pub method: Method,
}

impl Question {
    pub fn new(location: Location, k: usize) -> Self {
        Self {
            location,
            k,
            max_eta: Millis::LONGEST,
            filter: None,
            include_claimed: false,
            direction: None,
            method: Method::Auto,
        }
    }
}

#[derive(Debug)]
pub struct Answered {
    pub origin: Position,
    pub direction: Direction,
    pub nearest: Nearest,
}

impl Service {
    pub async fn check_collection(&self, name: &str) -> Result<()> {
        self.collection(name).await.map(drop)
    }

    pub async fn nearest(&self, name: &str, question: &Question) -> Result<Answered> {
        self.with(name, async |collection| {
            let (origin, nearest) = self.locate_and_search(collection, question, question.k).await?;
            Ok(Answered { origin, direction: question.direction.unwrap_or(collection.kind.direction()), nearest })
        })
        .await
    }

    /// Most roads are open, so the shard that is asked first checks that, and no message is spent on it.
    pub(super) async fn locate_and_search(
        &self,
        collection: &Collection,
        question: &Question,
        k: usize,
    ) -> Result<(Position, Nearest), Fault> {
        if let Location::Coordinates { lat, lon, heading } = question.location {
            let snap = self.map.snap_or_explain(lat, lon, heading, collection.snap_radius)?;
            let origin = self.map.position_of(snap);
            if self.map.shard_of(origin) == self.map.shard_of_segment(snap.segment) {
                match self.search(collection, question, (origin, Some(snap)), k).await {
                    Err(Fault::Closed) => {}
                    outcome => return Ok((origin, outcome?)),
                }
            }
        }
        let origin = self.locate_open(&question.location, collection.snap_radius).await?;
        Ok((origin, self.search(collection, question, (origin, None), k).await?))
    }

    pub(super) async fn search(
        &self,
        collection: &Collection,
        question: &Question,
        (origin, snap): (Position, Option<Snap>),
        k: usize,
    ) -> Result<Nearest, Fault> {
        let query = Query {
            collection: collection.stamp(),
            direction: question.direction.unwrap_or(collection.kind.direction()),
            method: question.method,
            k,
            filter: question.filter.clone(),
            include_claimed: question.include_claimed,
            snap,
        };
        let mut first_miss = None;
        while first_miss.is_none_or(|at: Instant| at.elapsed() < LONGEST_HANDOVER) {
            let began = self.acquaintance.moment();
            let nearest = self.drive(|| NearestDriver::new(&self.map, query.clone(), origin, question.max_eta)).await?;
            if self.acquaintance.vouches_for(&nearest, began) {
                return Ok(nearest);
            }
            first_miss.get_or_insert_with(Instant::now);
        }
        Err(Code::ShardUnavailable.because("shards kept moving between nodes during the search").into())
    }

    async fn drive<D: Driver>(&self, driver: impl Fn() -> D) -> Result<D::Outcome, Fault> {
        for _ in 0..ATTEMPTS {
            match driver().run(&*self.bus).await {
                Err(Fault::Overtaken) => {}
                outcome => return outcome,
            }
        }
        Err(Fault::Overtaken)
    }

    pub async fn route(&self, origin: Position, destination: Position) -> Result<Route> {
        let route = self.drive(|| RouteDriver::new(&self.map, origin, destination)).await?;
        route.ok_or_else(|| Code::NoRoute.because("no road leads from the origin to the destination"))
    }
}
