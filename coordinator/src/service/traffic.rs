//! Live traffic: passing it to its owner, and keeping queries off the roads that it closes.

use nearway_common::error::{Code, Result};
use nearway_common::geo::Point;
use nearway_common::location::{Location, Position};
use nearway_common::message::{Address, ClearTraffic, Closures, Congest, Fault};
use nearway_common::units::{Name, Span};
use rustc_hash::FxHashSet;

use super::Service;

impl Service {
    pub async fn congest(&self, congest: Congest) -> Result<()> {
        Ok(self.bus.call(Address::Live, congest).await?)
    }

    /// One layer, or all.
    pub async fn clear_traffic(&self, layer: Option<Name>) -> Result<()> {
        match layer {
            Some(layer) => self.congest(Congest { layer, replaces: true, ttl: Span::ZERO, rows: Vec::new() }).await,
            None => Ok(self.bus.call(Address::Live, ClearTraffic).await?),
        }
    }

    /// Coordinates go to the nearest road that is open, which only the shards know. Other locations are never moved.
    pub async fn locate_open(&self, location: &Location, radius: f64) -> Result<Position, Fault> {
        let Location::Coordinates { lat, lon, heading } = *location else {
            return Ok(self.map.locate(location, radius)?);
        };
        let (mut snap, mut closed) = (self.map.snap_or_explain(lat, lon, heading, radius)?, FxHashSet::default());
        loop {
            let shard = Address::Shard(self.map.shard_of_segment(snap.segment));
            closed.extend(self.bus.call(shard, Closures { segment: snap.segment }).await?);
            if snap.is_open(&self.map, |of| closed.contains(&of)) {
                return Ok(self.map.position_of(snap));
            }
            let next =
                Point::new(lat, lon).and_then(|at| self.map.snap_open(at, heading, radius, |of| closed.contains(&of)));
            snap = next.ok_or_else(|| {
                Code::OffRoad.because(format!("every road within {radius} m of lat {lat}, lon {lon} is closed"))
            })?;
        }
    }
}
