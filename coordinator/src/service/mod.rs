//! What the coordinator does for a request, whatever protocol it arrived by: it validates and admits the request, snaps
//! its locations, calls actors, drives searches and records metrics. A front only decodes and encodes.
//!
//! A [`Service`] is for one network on one map, and [`Networks`] has the present one of each.
//!
//! Costly requests can be admitted before they are decoded. The front then gets a permit, whose methods do the work.

mod admission;
mod assignment;
mod backup;
mod bulk;
mod claims;
mod collections;
mod events;
mod history;
mod itinerary;
mod learned;
mod locate;
mod lost_races;
mod matching;
mod matrix;
mod metrics;
mod monitors;
mod network_metrics;
mod networks;
mod objects;
mod profiles;
mod query;
mod query_log;
mod reasons;
mod reload;
mod roads;
mod search;
mod state;
mod status;
mod streams;
#[cfg(test)]
mod tests;
mod tour;
mod traces;
mod traffic;
pub mod validate;
mod waypoints;
mod zone_events;
mod zones;

pub use self::admission::MAX_SEARCHES_IN_FLIGHT;
pub use self::assignment::{Pairing, Rider};
pub use self::bulk::{BulkReport, Rows};
pub use self::claims::{ClaimTarget, Claimed};
pub use self::collections::Overview;
pub use self::events::reader::Event;
pub use self::history::History;
pub use self::locate::Place;
pub use self::matrix::{MAX_MATRIX_PLACES, MatrixPermit};
pub use self::networks::Networks;
pub use self::objects::Page;
pub use self::profiles::ProfileSet;
pub use self::query::NearestQuery;
pub use self::reasons::{Reason, Verdict};
pub use self::reload::{ReloadRequest, ReloadRequests};
pub use self::roads::Speeds;
pub use self::search::{NearestAnswer, SearchPermit};
pub use self::state::Service;
pub use self::status::Status;
pub use self::streams::EventStream;
pub use self::tour::TourShape;
pub use self::traffic::{FeedTarget, TrafficFeed};
pub use self::waypoints::{Waypoint, waypoint_field};
pub use self::zone_events::{StreamPosition, ZoneStream};
pub use self::zones::{DEFAULT_MARGIN, MAX_MARGIN, ZoneDraft};
