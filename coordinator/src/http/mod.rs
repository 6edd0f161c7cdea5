//! The HTTP API. It turns requests into calls of the [`Service`] and their outcomes into replies, and decides nothing
//! about objects itself.

mod body;
mod bulk;
mod exchange;
mod fields;
mod handlers;
mod params;
mod results;
mod router;
mod stream;
mod views;

use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_web::dev::{Server, ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::{StatusCode, header};
use actix_web::{App, HttpResponse, HttpServer};
use nearway_common::cluster::Meters;
use nearway_common::error::Error;

use self::exchange::Exchange;
use self::router::{ROUTES, Unrouted};
use crate::metrics::Metrics;
use crate::service::Service;

/// How long requests under way get to finish when the server is told to stop.
const DRAIN_SECONDS: u64 = 10;

struct State {
    service: Arc<Service>,
    metrics: Metrics,
}

/// The server runs while the result is polled, and stops through its handle. Call it within an actix `System`.
pub fn serve(listener: TcpListener, service: Arc<Service>, cluster: Option<&Meters>) -> anyhow::Result<Server> {
    let state = Arc::new(State { service, metrics: Metrics::new(ROUTES.iter().map(|route| route.name), cluster)? });
    let app = move || {
        // Each worker counts references to the state on its own, so requests share no cache line for it.
        let state = std::rc::Rc::new(Arc::clone(&state));
        App::new().default_service(fn_service(move |request| {
            let state = state.clone();
            async move { Ok::<_, actix_web::Error>(respond(&state, request).await) }
        }))
    };
    let server = HttpServer::new(app).keep_alive(Duration::from_secs(75)).tcp_nodelay(true);
    Ok(server.disable_signals().shutdown_timeout(DRAIN_SECONDS).listen(listener)?.run())
}

async fn respond(state: &State, request: ServiceRequest) -> ServiceResponse {
    let began = Instant::now();
    let (request, payload) = request.into_parts();
    let fail = |error: Error| {
        state.metrics.errors.with_label_values(&[error.code.name()]).inc();
        problem(&error)
    };
    let response = match router::find(request.method(), request.path()) {
        Ok((number, names)) => {
            let exchange = Exchange::new(state, &request, payload, names);
            let response = (ROUTES[number].handler)(exchange).await.unwrap_or_else(fail);
            state.metrics.latency[number].observe(began.elapsed().as_secs_f64());
            response
        }
        Err(Unrouted { error, allowed }) => {
            let mut response = fail(error);
            if let Some(allowed) = allowed.and_then(|allowed| allowed.parse().ok()) {
                response.headers_mut().insert(header::ALLOW, allowed);
            }
            response
        }
    };
    ServiceResponse::new(request, response)
}

/// An error as RFC 9457 has it.
fn problem(error: &Error) -> HttpResponse {
    let mut response = HttpResponse::build(StatusCode::from_u16(error.code.http_status()).unwrap_or_default());
    if error.code.is_passing() {
        response.insert_header((header::RETRY_AFTER, "1"));
    }
    response.content_type("application/problem+json").json(views::Problem::new(error))
}
