//! The OpenAPI document, made from the table of routes and the types of the handlers.

mod builder;
mod glossary;

use nearway_protocol::Code;
use serde_json::{Value, json};

pub use self::builder::{Describe, OperationBuilder};
use super::access::Permission;
use super::router::NetworkParam;

const ABOUT: &str = "Exact nearest vehicles by road. Durations are seconds, lengths metres and speeds km/h. \
    An unknown field or parameter is refused. The examples fit `nearway demo`.";

const COORDINATES: &str = "`longitude,latitude` with `;` between them, or `polyline(…)` or `polyline6(…)`";

/// A route, as far as the document needs it.
pub struct RouteSpec {
    pub name: &'static str,
    pub needs: Permission,
    pub method: &'static str,
    /// A part in braces stands for a user's name.
    pub path: &'static [&'static str],
    pub describe: Describe,
}

pub fn document<'a>(specs: impl Iterator<Item = &'a RouteSpec>) -> Value {
    let (mut builder, mut paths) = (OperationBuilder::default(), json!({}));
    for spec in specs {
        paths[format!("/{}", spec.path.join("/"))][spec.method.to_lowercase()] = spec.operation(&mut builder);
    }
    let key = json!({"type": "http", "scheme": "bearer", "description": "Needed if the server has --api-keys"});
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Nearway",
            "version": env!("CARGO_PKG_VERSION"),
            "description": ABOUT,
            "license": {"name": env!("CARGO_PKG_LICENSE"), "identifier": env!("CARGO_PKG_LICENSE")},
        },
        "paths": paths,
        "components": {"schemas": builder.into_schemas(), "securitySchemes": {"key": key}},
    })
}

impl RouteSpec {
    fn operation(&self, builder: &mut OperationBuilder) -> Value {
        for pair in self.path.windows(2).filter(|pair| pair[1].starts_with('{')) {
            let name = pair[1].trim_matches(['{', '}']);
            let (meaning, example, absent) = match pair[0] {
                "v1" => (
                    Some("A network's name, or `driving`, `cycling` or `walking`. With one network, any name"),
                    "driving",
                    Code::InvalidRequest,
                ),
                "{profile}" => (Some(COORDINATES), "-34.9999,42.0008;-34.9997,42.0012", Code::InvalidRequest),
                "collections" => (glossary::meaning(name), "cabs", Code::CollectionNotFound),
                "objects" => (glossary::meaning(name), "van-1", Code::NotFound),
                "claims" => (glossary::meaning(name), "ride-1", Code::NotFound),
                "zones" => (Some("The zone's id"), "station", Code::NotFound),
                "monitors" => (Some("The monitor's id"), "ride-1", Code::NotFound),
                _ => (Some("The file's name"), "app.js", Code::NotFound),
            };
            let mut schema = glossary::range(name);
            (schema["type"], schema["description"]) = ("string".into(), meaning.into());
            builder.errors(&[absent]).param("path", name, true, schema, Some(example.into()));
        }
        if self.needs != Permission::Open {
            builder.errors(&[Code::Unauthorized]);
        }
        (self.describe)(builder);
        if self.takes_network() {
            builder.params::<NetworkParam>(json!({})).errors(&[Code::NotFound]);
        }
        let mut operation = builder.finish();
        operation["operationId"] = self.name.into();
        operation["security"] = match self.needs {
            Permission::Open => json!([]),
            Permission::Read => json!([{"key": ["read"]}]),
            Permission::Write => json!([{"key": ["write"]}]),
        };
        operation
    }
}
