//! The parameters by which a caller names the columns of a bulk write.

use nearway_import::table::Column;
use schemars::JsonSchema;
use serde::Deserialize;

use super::framing::{Source, choices};
use crate::service::Service;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BulkParams {
    /// The column of a table, or the property of a feature, that has the id.
    id_column: Option<String>,
    lat_column: Option<String>,
    lon_column: Option<String>,
    heading_column: Option<String>,
    time_column: Option<String>,
    node_column: Option<String>,
    from_node_column: Option<String>,
    to_node_column: Option<String>,
    fraction_column: Option<String>,
    /// A column of WKT points.
    geometry_column: Option<String>,
}

impl BulkParams {
    pub fn source<'a>(&'a self, service: &'a Service, chosen: &'a [(Column, &'a str)]) -> Source<'a> {
        Source { map: service.map(), zone: service.zone(), chosen, geometry: self.geometry_column.as_deref() }
    }

    pub fn chosen(&self) -> Vec<(Column, &str)> {
        choices([
            (Column::Id, &self.id_column),
            (Column::Lat, &self.lat_column),
            (Column::Lon, &self.lon_column),
            (Column::Heading, &self.heading_column),
            (Column::Time, &self.time_column),
            (Column::Node, &self.node_column),
            (Column::From, &self.from_node_column),
            (Column::To, &self.to_node_column),
            (Column::Fraction, &self.fraction_column),
        ])
    }
}
