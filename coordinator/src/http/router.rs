//! The table of routes. Paths are matched before they are decoded, so a name may hold any text, slashes included.

use std::sync::Arc;

use actix_web::HttpResponse;
use actix_web::http::Method;
use futures_util::future::LocalBoxFuture;
use nearway_map::Name;
use nearway_protocol::{Code, Error, Result};
use serde::Deserialize;

use super::access::Permission;
use super::exchange::Exchange;
use super::handlers::{
    along, collections, dispatch, events, learned, matching, matrix, monitors, nearest, objects, operation, page,
    profiles, roads, routes, traffic, zone_events, zones,
};
use super::openapi::RouteSpec;
use super::params::{self, Blank};
use crate::service::{Networks, Service, validate};

pub struct Route {
    /// Its name is also its label in the metrics.
    pub spec: RouteSpec,
    pub handler: for<'a> fn(Exchange<'a>) -> LocalBoxFuture<'a, Result<HttpResponse>>,
}

macro_rules! routes {
    ($($name:literal: $needs:ident $method:ident $(/ $part:literal)+
        => $module:ident::{$handler:ident, $describe:ident};)*) => {
        /// The busiest come first.
        pub const ROUTES: &[Route] = &[$(Route {
            spec: RouteSpec {
                name: $name,
                needs: Permission::$needs,
                method: stringify!($method),
                path: &[$($part),+],
                describe: $module::$describe,
            },
            handler: |exchange| Box::pin($module::$handler(exchange)),
        }),*];
    };
}

routes! {
    "nearest": Read GET / "v1" / "collections" / "{collection}" / "nearest" => nearest::{one, ONE};
    "nearest_batch": Read POST / "v1" / "collections" / "{collection}" / "nearest" => nearest::{many, MANY};
    "write_objects": Write POST / "v1" / "collections" / "{collection}" / "objects"
        => objects::{write_many, WRITE_MANY};
    "list_objects": Read GET / "v1" / "collections" / "{collection}" / "objects" => objects::{list, LIST};
    "patch_object": Write PATCH / "v1" / "collections" / "{collection}" / "objects" / "{id}" => objects::{patch, PATCH};
    "put_object": Write PUT / "v1" / "collections" / "{collection}" / "objects" / "{id}" => objects::{put, PUT};
    "get_object": Read GET / "v1" / "collections" / "{collection}" / "objects" / "{id}" => objects::{get, GET};
    "delete_object": Write DELETE / "v1" / "collections" / "{collection}" / "objects" / "{id}"
        => objects::{delete, DELETE};
    "put_claim": Write PUT / "v1" / "collections" / "{collection}" / "claims" / "{key}" => dispatch::{claim, CLAIM};
    "get_claim": Read GET / "v1" / "collections" / "{collection}" / "claims" / "{key}" => dispatch::{get, GET};
    "patch_claim": Write PATCH / "v1" / "collections" / "{collection}" / "claims" / "{key}" => dispatch::{renew, RENEW};
    "delete_claim": Write DELETE / "v1" / "collections" / "{collection}" / "claims" / "{key}"
        => dispatch::{release, RELEASE};
    "assignments": Read POST / "v1" / "collections" / "{collection}" / "assignments" => dispatch::{assign, ASSIGN};
    "put_monitor": Write PUT / "v1" / "collections" / "{collection}" / "monitors" / "{id}" => monitors::{put, PUT};
    "get_monitor": Read GET / "v1" / "collections" / "{collection}" / "monitors" / "{id}" => monitors::{get, GET};
    "delete_monitor": Write DELETE / "v1" / "collections" / "{collection}" / "monitors" / "{id}"
        => monitors::{delete, DELETE};
    "events": Read GET / "v1" / "collections" / "{collection}" / "events" => events::{events, EVENTS};
    "list_claims": Read GET / "v1" / "collections" / "{collection}" / "claims" => dispatch::{list, LIST};
    "list_monitors": Read GET / "v1" / "collections" / "{collection}" / "monitors" => monitors::{list, LIST};
    "put_zone": Write PUT / "v1" / "collections" / "{collection}" / "zones" / "{id}" => zones::{put, PUT};
    "get_zone": Read GET / "v1" / "collections" / "{collection}" / "zones" / "{id}" => zones::{get, GET};
    "zone_objects": Read GET / "v1" / "collections" / "{collection}" / "zones" / "{id}" / "objects"
        => objects::{queue, QUEUE};
    "delete_zone": Write DELETE / "v1" / "collections" / "{collection}" / "zones" / "{id}" => zones::{delete, DELETE};
    "write_zones": Write POST / "v1" / "collections" / "{collection}" / "zones" => zones::{put_many, PUT_MANY};
    "list_zones": Read GET / "v1" / "collections" / "{collection}" / "zones" => zones::{list, LIST};
    "zone_events": Read GET / "v1" / "collections" / "{collection}" / "zone-events" => zone_events::{events, EVENTS};
    "along": Read POST / "v1" / "collections" / "{collection}" / "along" => along::{along, ALONG};
    "route": Read POST / "v1" / "route" => routes::{route, ROUTE};
    "matrix": Read POST / "v1" / "matrix" => matrix::{post, POST};
    "match": Read POST / "v1" / "match" => matching::{post, POST};
    "snap": Read GET / "v1" / "snap" => routes::{snap, SNAP};
    "roads": Read GET / "v1" / "roads" => roads::{roads, ROADS};
    "get_traffic": Read GET / "v1" / "traffic" => roads::{traffic, TRAFFIC};
    "traffic": Write POST / "v1" / "traffic" => traffic::{post, POST};
    "delete_traffic": Write DELETE / "v1" / "traffic" => traffic::{delete, DELETE};
    "put_profiles": Write PUT / "v1" / "profiles" => profiles::{put, PUT};
    "delete_profiles": Write DELETE / "v1" / "profiles" => profiles::{delete, DELETE};
    "traces": Write POST / "v1" / "traces" => learned::{traces, TRACES};
    "get_learned": Read GET / "v1" / "learned" => learned::{get, GET};
    "delete_learned": Write DELETE / "v1" / "learned" => learned::{delete, DELETE};
    "put_collection": Write PUT / "v1" / "collections" / "{collection}" => collections::{put, PUT};
    "get_collection": Read GET / "v1" / "collections" / "{collection}" => collections::{get, GET};
    "delete_collection": Write DELETE / "v1" / "collections" / "{collection}" => collections::{delete, DELETE};
    "list_collections": Read GET / "v1" / "collections" => collections::{list, LIST};
    "status": Read GET / "v1" / "status" => operation::{status, STATUS};
    "query_log": Read GET / "v1" / "query-log" => operation::{query_log, QUERY_LOG};
    "reload": Write POST / "v1" / "reload" => operation::{reload, RELOAD};
    "backup": Write GET / "v1" / "backup" => operation::{backup, BACKUP};
    "healthz": Open GET / "healthz" => operation::{health, HEALTH};
    "readyz": Open GET / "readyz" => operation::{readiness, READINESS};
    "metrics": Read GET / "metrics" => operation::{metrics, METRICS};
    "openapi": Read GET / "openapi.json" => operation::{openapi, OPENAPI};
    "page": Open GET / "" => page::{index, INDEX};
    "page_file": Open GET / "page" / "{file}" => page::{file, FILE};
}

pub struct Unrouted {
    pub error: Error,
    /// The methods that the path does have.
    pub allowed: Option<String>,
}

#[derive(Deserialize, schemars::JsonSchema)]
pub struct NetworkParam {
    pub network: Option<Name>,
}

impl RouteSpec {
    pub fn takes_network(&self) -> bool {
        !matches!(self.path, ["v1", "collections", _, ..] | ["v1", "reload" | "backup"]) && self.path[0] == "v1"
    }
}

impl Route {
    /// A collection's own route needs no particular one, and so works even if its network is not served.
    pub async fn service(&self, networks: &Networks, collection: &str, query: &str) -> Result<Arc<Service>> {
        if let ["v1", "collections", _, _, ..] = self.spec.path {
            return networks.of_collection(collection).await;
        }
        let pairs = if self.spec.takes_network() { params::pairs(query)? } else { Vec::new() };
        let own = pairs.into_iter().filter(|(name, _)| name == "network").collect();
        let NetworkParam { network } = params::from_pairs(own, Blank::Value)?;
        network.map_or_else(|| Ok(networks.first()), |name| networks.named(&name))
    }

    fn fits(&self, path: &str) -> bool {
        let mut parts = path.split('/').skip(1);
        self.spec.path.iter().all(|own| parts.next().is_some_and(|part| own.starts_with('{') || part == *own))
            && parts.next().is_none()
    }

    fn names(&self, path: &str) -> Result<[Name; 2]> {
        let mut names = [Name::default(), Name::default()];
        let placeholders = self.spec.path.iter().zip(path.split('/').skip(1)).filter(|(own, _)| own.starts_with('{'));
        for (name, (placeholder, part)) in names.iter_mut().zip(placeholders) {
            let field = placeholder.trim_matches(['{', '}']);
            let text = percent_encoding::percent_decode_str(part).decode_utf8();
            *name = text.map_err(|_| Error::invalid(format!("`{field}` is not UTF-8 text")))?.as_ref().into();
            validate::name(field, name)?;
        }
        Ok(names)
    }
}

/// The route's index in [`ROUTES`], and the names in the path.
pub fn find(method: &Method, path: &str) -> Result<(usize, [Name; 2]), Unrouted> {
    let method = if method == Method::HEAD { "GET" } else { method.as_str() };
    if let Some(number) = ROUTES.iter().position(|route| route.spec.method == method && route.fits(path)) {
        return ROUTES[number]
            .names(path)
            .map(|names| (number, names))
            .map_err(|error| Unrouted { error, allowed: None });
    }
    let methods = ROUTES.iter().filter(|route| route.fits(path)).map(|route| route.spec.method);
    let allowed =
        methods.map(|method| if method == "GET" { "GET, HEAD" } else { method }).collect::<Vec<_>>().join(", ");
    Err(if allowed.is_empty() {
        Unrouted { error: Code::NotFound.because(format!("there is no route {path}")), allowed: None }
    } else {
        Unrouted {
            error: Code::MethodNotAllowed.because(format!("{path} takes {allowed}, not {method}")),
            allowed: Some(allowed),
        }
    })
}
