//! The meaning and range of each field. A name means the same wherever it stands, so it is explained once; a field that
//! is the exception has a doc comment of its own.

use serde_json::{Value, json};

use crate::service::MAX_MARGIN;
use crate::service::validate::{
    MAX_DELAY_SECONDS, MAX_ITEMS, MAX_NAME_BYTES, MAX_PRIORITY_SECONDS, MAX_SNAP_METRES, MAX_SPAN_SECONDS,
    MAX_TRACE_FIXES,
};

pub fn meaning(field: &str) -> Option<&'static str> {
    Some(match field {
        "collection" => "The collection's name",
        "network" => "A network's name; by default the first",
        "id" => "The object's id",
        "key" => "The caller's name for a ride, under which its claim is kept",
        "lat" => "Latitude. A location is `lat` and `lon`, or `node`, or `from_node`, `to_node` and `fraction`",
        "lon" => "Longitude",
        "heading" => "Degrees clockwise from north. It picks one direction of the road. A negative one is unknown",
        "accuracy" => "How many metres `lat` and `lon` may be off. A negative one is unknown",
        "node" => "A node, by its id in the source map",
        "from_node" => "The node at which the segment begins",
        "to_node" => "Its neighbour, at which the segment ends",
        "fraction" => "The share of the way from `from_node` to `to_node`",
        "origin" => "Where the trip begins",
        "destination" => "Where the trip ends",
        "snap_radius" => "How many metres from a road coordinates may lie; by default 200",
        "snapped" => "The point on the road",
        "bbox" => "west,south,east,north in degrees",
        "k" => "The most results; by default 10",
        "max_eta" => "The longest time that counts, in seconds",
        "where" => "Conditions `prop.op.value`, with eq, neq, lt, lte, gt or gte",
        "exclude" => "Ids to pass over",
        "only" => "The ids of the only objects to time, claimed or not",
        "zone" => "Only objects in any of these zones",
        "not_zone" => "Only objects in none of these zones",
        "max_age" => {
            "An object whose location is so many seconds old is passed over; 0 for no limit. A query's takes the place of its collection's"
        }
        "priority" => "The seconds that serving this rider takes off the total; by default 0",
        "margin" => "An object leaves when it is more than so many metres outside; by default 25",
        "cursor" => "The `next` of the page before",
        "at" => "In the place of `delay`: when it will be free, so that the wait counts down",
        "claimed" => "Whether claimed objects are found too; by default they are not",
        "direction" => "Whether trips run to the query or from it; by default as the collection's kind has it",
        "include" => "Adds each result's `distance` and `geometry`",
        "method" => "The search method; by default `auto`. All give the same answer",
        "explain" => "How the answer was found",
        "depart_at" => "A departure time. Trips then go by typical times, closures, and for the next 15 minutes jams",
        "traffic" => "With `ignore`, no row of traffic counts for the departure",
        "results" => "The best first, and ties by `id`",
        "eta" => "The driving time in seconds",
        "distance" => "In metres",
        "geometry" => "The way driven, as GeoJSON",
        "route" => "The fastest route from the origin to the destination",
        "time" => "When the object was at its location",
        "props" => "Texts, numbers and booleans to filter by",
        "next" => "Where a busy vehicle will be free",
        "delay" => "The seconds until it is free",
        "lease" => "The seconds from now for which a claim lasts; by default 30",
        "kind" => "`vehicles` drive to the query, and `places` are driven to",
        "track" => "Whether a fix is put where it fits the earlier ones; by default true for vehicles",
        "learn" => "Whether its fixes teach travel times; by default false",
        "min_change" => "For a monitor: the seconds by which a time must move to make an event; by default 1",
        "ttl" => "For a monitor: the seconds until it ends, or 0 for never; by default 3,600",
        "layer" => "The name of a layer of traffic",
        "complete" => "Whether all fitted within `limit`",
        "error" => "Why there is no answer",
        "code" => "The stable kind of the error",
        "detail" => "Its cause, for people",
        "columns" => "For a table or GeoJSON: the column or property that was taken for each field",
        "row" => "Counted from 1",
        "shards" => "The shards that took part",
        _ if field.ends_with("_column") => "The name of the column that holds this field; empty if there is none",
        _ => return None,
    })
}

/// A length counts characters here and bytes in the server, which is therefore stricter.
pub fn range(field: &str) -> Value {
    let between = |least: f64, most: f64| json!({"minimum": least, "maximum": most});
    match field {
        "collection" | "id" | "key" | "layer" => json!({"minLength": 1, "maxLength": MAX_NAME_BYTES}),
        "heading" => json!({"maximum": 360.0}),
        "fraction" => between(0.0, 1.0),
        "delay" => between(0.0, MAX_DELAY_SECONDS),
        "priority" => between(-MAX_PRIORITY_SECONDS, MAX_PRIORITY_SECONDS),
        "margin" => between(0.0, MAX_MARGIN),
        "ttl" | "max_age" => between(0.0, MAX_SPAN_SECONDS),
        "k" => json!({"minimum": 1, "maximum": MAX_ITEMS}),
        "snap_radius" => json!({"exclusiveMinimum": 0, "maximum": MAX_SNAP_METRES}),
        "lease" => json!({"exclusiveMinimum": 0, "maximum": MAX_SPAN_SECONDS}),
        "max_eta" | "max_detour" | "min_change" => json!({"minimum": 0}),
        "where" | "exclude" | "only" | "zone" | "not_zone" | "queries" | "requests" => json!({"maxItems": MAX_ITEMS}),
        "fixes" => json!({"minItems": 1, "maxItems": MAX_TRACE_FIXES}),
        _ => json!({}),
    }
}

/// Which of the optional fields can be `null`.
#[derive(Clone, Copy)]
pub enum Null {
    /// In a body, it stands for a field that is absent.
    Anywhere,
    /// A reply leaves out the others.
    IfRequired,
    Never,
}

/// Adds their meanings and ranges to the fields of an object, or of each of several alternatives.
pub fn annotate(schema: &mut Value, null: Null) {
    let alternatives = schema.get_mut("anyOf").and_then(Value::as_array_mut);
    alternatives.into_iter().flatten().for_each(|alternative| annotate(alternative, null));
    let required = schema["required"].as_array().cloned().unwrap_or_default();
    for (name, field) in schema.get_mut("properties").and_then(Value::as_object_mut).into_iter().flatten() {
        match null {
            Null::Anywhere => {}
            Null::IfRequired if required.iter().any(|it| it == name) => {}
            Null::IfRequired | Null::Never => drop_null(field),
        }
        let Value::Object(field) = field else { continue };
        field.remove("default");
        if let Value::Object(range) = range(name) {
            field.extend(range);
        }
        if let Some(meaning) = meaning(name) {
            field.entry("description").or_insert(meaning.into());
        }
    }
}

pub fn drop_null(field: &mut Value) {
    let Value::Object(field) = field else { return };
    if let Some(Value::Array(types)) = field.get_mut("type") {
        types.retain(|it| it != "null");
        if let [only] = &mut types[..] {
            field["type"] = only.take();
        }
    }
    if let Some(Value::Array(values)) = field.get_mut("enum") {
        values.retain(|it| !it.is_null());
    }
    if let Some(Value::Array(alternatives)) = field.get_mut("anyOf")
        && let [Value::Object(only), other] = &mut alternatives[..]
        && other["type"] == "null"
    {
        let only = std::mem::take(only);
        field.remove("anyOf");
        field.extend(only);
    }
}
