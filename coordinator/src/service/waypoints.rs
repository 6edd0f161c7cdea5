//! A route through a list of waypoints, each a place or a stored object.

use nearway_map::{Departure, Location, Millis, Name, Route};
use nearway_protocol::{Code, Error, Result};
use nearway_runtime::schedule::TimeSlice;
use smallvec::smallvec;

use super::locate::{Place, Roads};
use super::state::Service;
use super::validate;

/// The most nodes on all legs together, which bounds the memory of a reply.
const MAX_NODES: usize = 1_000_000;

#[derive(Clone, Debug)]
pub enum Waypoint {
    Place(Place),
    /// Where it stands now, facing as it does.
    Object {
        collection: Name,
        id: Name,
    },
}

/// The field of a request that holds one of so many waypoints.
pub fn waypoint_field(index: usize, count: usize) -> String {
    match index {
        0 => "`origin`".into(),
        _ if index + 1 == count => "`destination`".into(),
        _ => format!("`via[{}]`", index - 1),
    }
}

impl Service {
    /// The fastest route from each waypoint to the next. Each leg departs when the one before it arrives.
    pub async fn route_through(
        &self,
        waypoints: &[Waypoint],
        radius: f64,
        departure: Option<&Departure>,
    ) -> Result<Vec<Route>> {
        validate::snap_radius(radius)?;
        validate::list_length("via", waypoints.len().saturating_sub(2))?;
        let _permit = self.admit_search()?;
        let (mut legs, mut elapsed, mut nodes, mut slice) = (Vec::new(), Millis::ZERO, 0, TimeSlice::begin());
        let field = |index| waypoint_field(index, waypoints.len());
        // An object is read once, so that it cannot move between the two legs that meet at it.
        let mut objects = Vec::new();
        for (index, waypoint) in waypoints.iter().enumerate() {
            slice.yield_if_spent().await;
            objects.push(self.roads_of_object(waypoint).await.map_err(|error| error.within(field(index)))?);
        }
        for (first, pair) in waypoints.windows(2).enumerate() {
            slice.yield_if_spent().await;
            let departure = departure.map(|it| it.later(elapsed));
            let roads = async |end: usize| match (&pair[end], pair) {
                (Waypoint::Object { .. }, _) => Ok(objects[first + end].clone()),
                (&Waypoint::Place(mut place), pair) => {
                    if let [Waypoint::Place(from), Waypoint::Place(to)] = pair {
                        place.location = Location::trip_ends([from.location, to.location])[end];
                    }
                    let roads = self.locate(place, radius, departure.as_ref()).await;
                    roads.map_err(|fault| Error::from(fault).within(field(first + end)))
                }
            };
            let ends = self.best_ends([roads(0).await?, roads(1).await?], departure.as_ref()).await?;
            let leg = self.find_route(ends, departure.as_ref()).await.map_err(|error| match waypoints.len() {
                2 => error,
                _ => error.within(format_args!("from {} to {}", field(first), field(first + 1))),
            })?;
            elapsed = elapsed + leg.eta;
            nodes += leg.legs.iter().map(|it| it.from.waypoint.abs_diff(it.to.waypoint) as usize).sum::<usize>();
            if !elapsed.is_finite() || (first > 0 && nodes > MAX_NODES) {
                return Err(
                    Code::TooLarge.because(format!("`via`: a trip may pass {MAX_NODES} nodes, and take 24 days"))
                );
            }
            legs.push(leg);
        }
        Ok(legs)
    }

    /// Empty for a place.
    pub(super) async fn roads_of_object(&self, waypoint: &Waypoint) -> Result<Roads> {
        let Waypoint::Object { collection, id } = waypoint else { return Ok(Roads::new()) };
        let position = self
            .read(collection, id)
            .await
            .map_err(|error| match error.code {
                Code::CollectionNotFound => Code::NotFound.because(error.detail),
                _ => error,
            })?
            .place
            .position;
        let position = position.ok_or_else(|| Code::OffRoad.because(format!("{id:?} has no road on this map")))?;
        Ok(smallvec![(position, Millis::ZERO)])
    }
}
