//! The results of a nearest query or a monitor, as users see them, and the fields that choose what is in them.

use nearway_common::error::Result;
use nearway_common::location::Position;
use nearway_common::message::Object;
use nearway_common::props::Props;
use nearway_common::units::{Direction, Millis, Timestamp};
use serde::{Deserialize, Serialize};

use super::views::{self, LineString};
use crate::service::Service;
use crate::time::Rfc3339;

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Claimed {
    Include,
    Exclude,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Include {
    Route,
}

#[derive(Serialize)]
pub struct Found<'a> {
    id: &'a str,
    eta: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    lat: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lon: Option<f64>,
    time: Rfc3339,
    props: &'a Props,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    claimed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    geometry: Option<LineString>,
}

impl<'a> Found<'a> {
    /// With a `trip`, which is the query's position and direction, each gets its route.
    pub async fn all(
        service: &Service,
        hits: impl ExactSizeIterator<Item = (Millis, &'a Object)>,
        trip: Option<(Position, Direction)>,
    ) -> Result<Vec<Self>> {
        let (map, mut results) = (service.map(), Vec::with_capacity(hits.len()));
        for (eta, object) in hits {
            let (mut distance, mut geometry) = (None, None);
            if let Some((origin, direction)) = trip.filter(|_| map.bounds().is_some()) {
                let (from, to) =
                    if direction == Direction::To { (object.position, origin) } else { (origin, object.position) };
                (distance, geometry) = views::shape(map, from, &service.route(from, to).await?);
            }
            let (lat, lon) = map.point_of(object.whereabouts()).map(|point| (point.lat(), point.lon())).unzip();
            let claimed = object.held_until != Timestamp::DAWN && object.held_until > Timestamp::now();
            let (id, time, props) = (object.id.as_str(), Rfc3339(object.time), &object.props);
            results.push(Self { id, eta: eta.seconds(), lat, lon, time, props, claimed, distance, geometry });
        }
        Ok(results)
    }
}
