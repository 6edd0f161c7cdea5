//! The results of a query or a monitor, as users see them, and the fields that choose what is in them.

use std::time::Instant;

use nearway_import::time::Rfc3339;
use nearway_map::{Map, Millis, Name, Route, Timestamp};
use nearway_protocol::driver::Nearest;
use nearway_protocol::{Method, Object, Props, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::exchange::Exchange;
use super::json::{WriteJson, write_decimal, write_value};
use super::views::{self, LineString, PropsSchema};
use crate::service::NearestQuery;
use crate::service::validate::{self, SearchKind};

#[derive(Deserialize, PartialEq, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Claimed {
    Include,
    Exclude,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Include {
    Route,
}

/// Each kind of query has some of these.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "Method")]
pub enum MethodName {
    Auto,
    Vtree,
    Expand,
    Road,
    Square,
    Cells,
    Bne,
    Ima,
    Gma,
}

impl MethodName {
    /// The method, if this kind of search offers it.
    pub fn resolve(name: Option<Self>, kind: SearchKind) -> Result<Method> {
        let method = match name.unwrap_or(Self::Auto) {
            Self::Auto => Some(Method::Auto),
            Self::Vtree => Some(Method::Vtree),
            Self::Road => Some(Method::Road),
            Self::Square => Some(Method::Square),
            Self::Expand => Some(Method::Expand),
            Self::Cells => Some(Method::Cells),
            Self::Bne => Some(Method::Bne),
            Self::Ima | Self::Gma => None,
        };
        validate::method(method, kind)
    }
}

#[derive(Serialize, JsonSchema)]
pub struct Explain {
    /// The method of the query's own shard.
    #[schemars(with = "String")]
    method: Method,
    shards: usize,
    messages: usize,
    /// Whether the lists of a hot region answered there.
    hot: bool,
    micros: u64,
    /// The props in `where` that no object has.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    unknown_props: Vec<Name>,
}

impl Explain {
    pub async fn new(exchange: &Exchange<'_>, query: &NearestQuery, answer: &Nearest, began: Instant) -> Result<Self> {
        let (&Nearest { method, hot, shards, messages, .. }, micros) = (answer, began.elapsed().as_micros() as u64);
        let unknown_props = exchange.service.unknown_props(&exchange.collection, query.filter.as_deref()).await?;
        Ok(Self { method, shards, messages, hot, micros, unknown_props })
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Result")]
pub struct ResultView<'a> {
    id: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    eta: Option<f64>,
    /// Along a route, it takes the place of `eta`. In seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    detour: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lat: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lon: Option<f64>,
    time: Rfc3339,
    #[schemars(with = "PropsSchema")]
    props: &'a Props,
    /// Whether a claim holds it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    claimed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    geometry: Option<LineString>,
}

impl WriteJson for [ResultView<'_>] {
    fn write_json(&self, json: &mut Vec<u8>) -> bool {
        if self.iter().any(|it| it.detour.or(it.distance).is_some() || it.geometry.is_some()) {
            return false;
        }
        json.push(b'[');
        for (number, ResultView { id, eta, detour: _, lat, lon, time, props, claimed, distance: _, geometry: _ }) in
            self.iter().enumerate()
        {
            json.extend_from_slice(if number == 0 { br#"{"id":"# } else { br#",{"id":"# });
            write_value(json, id);
            if let Some(eta) = *eta {
                json.extend_from_slice(br#","eta":"#);
                write_decimal::<3>(json, eta);
            }
            if let Some((lat, lon)) = lat.zip(*lon) {
                json.extend_from_slice(br#","lat":"#);
                write_decimal::<7>(json, lat);
                json.extend_from_slice(br#","lon":"#);
                write_decimal::<7>(json, lon);
            }
            json.extend_from_slice(br#","time":""#);
            let (text, length) = time.to_ascii();
            json.extend_from_slice(&text[..length]);
            json.extend_from_slice(br#"","props":"#);
            if props.is_empty() {
                json.extend_from_slice(b"{}")
            } else {
                write_value(json, props)
            }
            if *claimed {
                json.extend_from_slice(br#","claimed":true"#);
            }
            json.push(b'}');
        }
        json.push(b']');
        true
    }
}

impl<'a> ResultView<'a> {
    fn new(map: &Map, object: &'a Object) -> Self {
        let (lat, lon) = map.point_of(object.current_position()).map(|point| (point.lat(), point.lon())).unzip();
        let claimed = object.held_until != Timestamp::MIN && object.held_until > Timestamp::now();
        let (id, time, props) = (object.id.as_str(), Rfc3339(object.time), &object.props);
        Self { id, eta: None, detour: None, lat, lon, time, props, claimed, distance: None, geometry: None }
    }

    pub fn off_route(map: &Map, detour: Millis, object: &'a Object) -> Self {
        Self { detour: Some(detour.seconds()), ..Self::new(map, object) }
    }

    /// `routes` has one for each hit, or none.
    pub fn all(map: &Map, hits: impl Iterator<Item = (Millis, &'a Object)>, routes: &[Route]) -> Vec<Self> {
        let view = |(index, (eta, object)): (usize, (Millis, &'a Object))| {
            let (distance, geometry) =
                routes.get(index).map(|route| views::shape(map, route.origin, &route.legs)).unwrap_or_default();
            Self { eta: Some(eta.seconds()), distance, geometry, ..Self::new(map, object) }
        };
        hits.enumerate().map(view).collect()
    }
}

#[cfg(test)]
mod tests {
    use nearway_protocol::{PropsEdit, Value};

    use super::*;

    #[test]
    fn results_are_written_as_serde_writes_them() {
        let props = [
            Props::default(),
            Props::default().merged(&PropsEdit(vec![("a\"".into(), Some(Value::Float(0.5)))])).unwrap(),
        ];
        let view = |n: usize| {
            let (id, eta, time) =
                (["cab", "\"é\n"][n % 2], (n != 3).then_some(n as f64 * 1.25), Rfc3339(Timestamp(n as i64 * 500)));
            let (lat, lon) = (n != 2).then_some((41.15, -8.612_345_6)).unzip();
            ResultView {
                id,
                eta,
                detour: None,
                lat,
                lon,
                time,
                props: &props[n / 2 % 2],
                claimed: n == 1,
                distance: None,
                geometry: None,
            }
        };
        for count in [0, 1, 5] {
            let (views, mut json) = (Vec::from_iter((0..count).map(view)), Vec::new());
            assert!(views.write_json(&mut json));
            assert_eq!(String::from_utf8(json).unwrap(), serde_json::to_string(&views).unwrap());
        }
        assert!(![ResultView { distance: Some(1.0), ..view(0) }].write_json(&mut Vec::new()));
    }
}
