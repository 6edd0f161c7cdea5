//! A node's small HTTP server, for probes and for Prometheus.

use std::net::TcpListener;
use std::sync::Arc;

use actix_web::dev::Server;
use actix_web::{App, HttpResponse, HttpServer, web};
use anyhow::Result;
use nearway_protocol::Address;
use nearway_runtime::bus::RpcServer;
use nearway_runtime::cluster::ClusterMetrics;
use nearway_runtime::metrics;
use prometheus::{IntGaugeVec, Opts, Registry};

use crate::actors::ACTOR_METRICS;

struct State {
    server: Arc<RpcServer>,
    /// Of each network.
    labels: Vec<String>,
    registry: Registry,
    actors: IntGaugeVec,
}

pub fn serve(
    listener: TcpListener,
    server: Arc<RpcServer>,
    labels: Vec<String>,
    cluster: &ClusterMetrics,
) -> Result<Server> {
    let registry = metrics::registry()?;
    let actors = IntGaugeVec::new(Opts::new("node_actors", "Actors that are open on this node."), &["kind"])?;
    registry.register(Box::new(actors.clone()))?;
    cluster.register(&registry)?;
    ACTOR_METRICS.register(&registry)?;
    let state = web::Data::new(State { server, labels, registry, actors });
    tracing::info!("listening on http://{}", listener.local_addr()?);
    let app = move || {
        App::new()
            .app_data(state.clone())
            .route("/healthz", web::get().to(async || "ok\n"))
            .route("/readyz", web::get().to(readiness))
            .route("/metrics", web::get().to(render_metrics))
    };
    Ok(HttpServer::new(app).workers(1).disable_signals().listen(listener)?.run())
}

async fn readiness(state: web::Data<State>) -> HttpResponse {
    match state.server.has_lease() {
        true => HttpResponse::Ok().body("ready\n"),
        false => HttpResponse::ServiceUnavailable().body("this node has no lease\n"),
    }
}

async fn render_metrics(state: web::Data<State>) -> HttpResponse {
    let open = state.server.queue_depths();
    for kind in Address::all(1).map(Address::kind) {
        state
            .actors
            .with_label_values(&[kind])
            .set(open.iter().filter(|(actor, _)| actor.address.kind() == kind).count() as i64);
    }
    ACTOR_METRICS.set_waiting(&open, &state.labels);
    match metrics::encode(&state.registry) {
        Ok(text) => HttpResponse::Ok().content_type(prometheus::TEXT_FORMAT).body(text),
        Err(fault) => HttpResponse::InternalServerError().body(fault.to_string()),
    }
}
