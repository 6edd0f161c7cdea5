//! Reads `[/key/KEY]/{service}/v1/{profile}/{coordinates}[.json][?options]`.

use std::borrow::Cow;

use actix_web::http::Uri;
use nearway_import::text::excerpt;
use nearway_map::Point;
use percent_encoding::percent_decode_str;

use super::refusal::Refusal;
use super::{Kind, SERVICES};

const FORM: &str = "/{service}/v1/{profile}/{coordinates}";

/// A URL that is meant for this front, though it may be malformed.
pub struct Target<'a> {
    pub key: Option<Cow<'a, [u8]>>,
    /// What follows the key, without its first slash.
    rest: &'a str,
}

impl<'a> Target<'a> {
    /// For a URL that is none of the server's own.
    pub fn of(uri: &'a Uri) -> Option<Self> {
        let all = uri.path_and_query()?.as_str().trim_start_matches('/');
        if let Some(keyed) = all.strip_prefix("key/") {
            let (key, rest) = keyed.split_once('/').unwrap_or((keyed, ""));
            return Some(Self { key: Some(percent_decode_str(key).into()), rest: rest.trim_start_matches('/') });
        }
        let mut parts = uri.path().trim_start_matches('/').split('/');
        let (service, version) = (parts.next()?, parts.next().and_then(|part| part.strip_prefix('v')));
        let has_the_form = service != "v1" && version.is_some_and(|it| it.parse::<u8>().is_ok()) && parts.count() == 2;
        (has_the_form || kind_named(service).is_some()).then_some(Self { key: None, rest: all })
    }

    /// No error quotes the URL, which may hold a key in the wrong place.
    pub fn kind(&self) -> Result<Kind, Refusal> {
        let [service, version, _profile, _] = self.parts()?;
        let kind = kind_named(service).ok_or_else(|| {
            Refusal::invalid("InvalidService", "the services are table, route, nearest, match and trip")
        })?;
        (version == "v1").then_some(kind).ok_or_else(|| Refusal::invalid("InvalidVersion", "the only version is v1"))
    }

    pub fn profile(&self) -> Result<Cow<'a, str>, Refusal> {
        self.parts().map(|[_, _, profile, _]| percent_decode_str(profile).decode_utf8_lossy())
    }

    fn parts(&self) -> Result<[&'a str; 4], Refusal> {
        let mut parts = self.rest.splitn(4, '/').filter(|part| !part.is_empty() && !part.starts_with('?'));
        match [(); 4].map(|()| parts.next()) {
            [Some(service), Some(version), Some(profile), Some(rest)] if version.starts_with('v') => {
                Ok([service, version, profile, rest])
            }
            _ => Err(Refusal::invalid("InvalidUrl", format_args!("the URL must have the form {FORM}"))),
        }
    }

    /// The coordinates, and the query string.
    pub fn coordinates(&self) -> Result<(Vec<Point>, &'a str), Refusal> {
        let [.., rest] = self.parts()?;
        // A polyline may hold a raw question mark.
        let closings = [")", "%29"].into_iter().filter_map(|closing| rest.find(closing));
        let end = closings.min().filter(|_| rest.starts_with("polyline")).unwrap_or(0);
        let (text, query) = rest[end..].find('?').map_or((rest, ""), |at| (&rest[..end + at], &rest[end + at + 1..]));
        let text = percent_decode_str(text).decode_utf8_lossy();
        if text.ends_with(".flatbuffers") {
            return Err(Refusal::options("the only format is json"));
        }
        let text = text.strip_suffix(".json").unwrap_or(&text);
        let pairs = match text.strip_suffix(')').and_then(|text| text.split_once('(')) {
            Some(("polyline", line)) => decode(line, 5)?,
            Some(("polyline6", line)) => decode(line, 6)?,
            _ => text.split(';').enumerate().map(pair).collect::<Result<_, _>>()?,
        };
        let point = |(index, [lon, lat]): (usize, [f64; 2])| {
            let cause = "must have a longitude from -180 to 180, and then a latitude from -90 to 90";
            Point::new(lat, lon)
                .ok_or_else(|| Refusal::invalid("InvalidValue", format_args!("coordinate {index} {cause}")))
        };
        Ok((pairs.into_iter().enumerate().map(point).collect::<Result<_, _>>()?, query))
    }
}

fn kind_named(name: &str) -> Option<Kind> {
    SERVICES.iter().find(|(_, spec)| spec.path[0] == name).map(|&(kind, _)| kind)
}

fn pair((index, text): (usize, &str)) -> Result<[f64; 2], Refusal> {
    let number = |text: &str| text.parse().ok().filter(|number: &f64| number.is_finite());
    text.split_once(',').and_then(|(lon, lat)| Some([number(lon)?, number(lat)?])).ok_or_else(|| {
        let found = excerpt(text);
        Refusal::invalid("InvalidQuery", format_args!("coordinate {index} must be longitude,latitude, not {found:?}"))
    })
}

fn decode(line: &str, digits: u32) -> Result<Vec<[f64; 2]>, Refusal> {
    let refusal = |cause: &dyn std::fmt::Display| {
        Refusal::invalid("InvalidQuery", format_args!("the polyline cannot be read with {digits} digits: {cause}"))
    };
    // The library takes any byte from 63 on, and a last number that is cut short.
    if !line.bytes().all(|byte| (63..127).contains(&byte)) || line.bytes().last().is_none_or(|last| last >= 95) {
        return Err(refusal(&"it has a foreign character, or ends too soon"));
    }
    let points = polyline::decode_polyline(line, digits).map_err(|fault| refusal(&fault))?;
    Ok(points.into_iter().map(Into::into).collect())
}
