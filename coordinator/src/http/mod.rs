//! The HTTP API. It checks keys, decodes requests into calls of the [`Service`], and encodes the replies.

mod access;
mod batch;
mod body;
mod buffer;
mod bulk;
mod exchange;
mod fields;
mod handlers;
mod hangup;
mod json;
mod load;
mod number;
pub(crate) mod openapi;
pub(crate) mod params;
mod receive;
mod reply;
mod results;
mod router;
mod stream;
mod views;

use std::net::TcpListener;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_web::dev::{Payload, Server, ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{App, HttpRequest, HttpResponse, HttpResponseBuilder, HttpServer};
use bytes::Bytes;
use futures_util::FutureExt;
use nearway_protocol::{Code, Error};
use nearway_runtime::cluster::ClusterMetrics;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::SockRef;

pub(crate) use self::access::Permission;
pub use self::access::{Access, AccessOptions};
use self::exchange::Exchange;
pub(crate) use self::reply::Encoder;
use self::router::{ROUTES, Unrouted};
use crate::osrm::{self, Refusal, Target};
use crate::service::Service;

/// How long requests under way get to finish when the server is told to stop.
const DRAIN_SECONDS: u64 = 10;
const MAX_CONNECTIONS: usize = 16_384;
const RESERVED_FILES: usize = 1024;

struct State {
    service: Arc<Service>,
    /// The latency of each of [`ROUTES`], and then of OSRM's services.
    latency: Vec<prometheus::Histogram>,
    access: Access,
    /// The OpenAPI document.
    openapi: Bytes,
}

/// The server runs while the result is polled, and stops through its handle. Call it within an actix `System`.
pub fn serve(
    listener: TcpListener,
    service: Arc<Service>,
    access: Access,
    cluster: Option<&ClusterMetrics>,
) -> anyhow::Result<Server> {
    service.metrics.register_backend(cluster)?;
    let specs = || ROUTES.iter().map(|route| &route.spec).chain(osrm::SERVICES.iter().map(|(_, spec)| spec));
    let latency = specs().map(|spec| service.metrics.latency_of(spec.name)).collect();
    let workers = std::thread::available_parallelism().map_or(1, usize::from);
    service.metrics.http_threads.set(workers as i64);
    let state = Arc::new(State { service, latency, access, openapi: openapi::document(specs()).to_string().into() });
    let app = move || {
        actix::spawn(load::watch_thread(Arc::clone(&state.service)));
        // Each worker counts references to the state on its own, so requests share no cache line for it.
        let state = std::rc::Rc::new(Arc::clone(&state));
        App::new().default_service(fn_service(move |request| {
            let state = state.clone();
            async move { Ok::<_, actix_web::Error>(respond(&state, request).await) }
        }))
    };
    // The standard library's 128 would drop the connections of a burst, which then try again only after a second.
    SockRef::from(&listener).listen(4096)?;
    // Connections inherit it. A client that stops reading would otherwise keep its reply's memory, or its stream, for ever.
    #[cfg(target_os = "linux")]
    SockRef::from(&listener).set_tcp_user_timeout(Some(Duration::from_secs(60)))?;
    let server = HttpServer::new(app).workers(workers).max_connections(max_connections().div_ceil(workers));
    let server =
        server.keep_alive(Duration::from_secs(75)).tcp_nodelay(true).on_connect(hangup::ClientSocket::remember);
    Ok(server.disable_signals().shutdown_timeout(DRAIN_SECONDS).listen(listener)?.run())
}

/// Raises the limit on open files to its maximum. Connections beyond the result wait in the kernel, so that the store
/// can always open its files.
fn max_connections() -> usize {
    let limit = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize);
    MAX_CONNECTIONS.min(files - RESERVED_FILES.min(files / 2))
}

async fn respond(state: &State, request: ServiceRequest) -> ServiceResponse {
    let (request, payload) = request.into_parts();
    let response = match state.access.check_site(request.headers()) {
        Err(error) if Target::of(request.uri()).is_some() => state.refusal_response(&error.into()),
        Err(error) => state.error_response(&error),
        Ok(None) => route(state, &request, payload).await,
        Ok(Some(site)) => {
            let is_preflight = request.method() == Method::OPTIONS;
            let mut response = if is_preflight { preflight() } else { route(state, &request, payload).await };
            let headers = response.headers_mut();
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, site.clone());
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("Retry-After"));
            headers.insert(header::VARY, HeaderValue::from_static("Origin"));
            response
        }
    };
    ServiceResponse::new(request, response)
}

/// A browser asks first, and without the key, whether a page of another site may send a request.
fn preflight() -> HttpResponse {
    HttpResponse::NoContent()
        .insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, PATCH, DELETE"))
        .insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type, Content-Encoding"))
        .insert_header((header::ACCESS_CONTROL_MAX_AGE, "3600"))
        .finish()
}

async fn route(state: &State, request: &HttpRequest, payload: Payload) -> HttpResponse {
    let (began, found) = (Instant::now(), router::find(request.method(), request.path()));
    if found.is_err()
        && let Some(target) = Target::of(request.uri())
    {
        let outcome = Box::pin(route_osrm(state, request, (target, began))).await;
        return outcome.unwrap_or_else(|refusal| state.refusal_response(&refusal));
    }
    let needed = found.as_ref().map_or(Permission::Read, |&(number, _)| ROUTES[number].spec.needs);
    match (state.access.check_key(request.headers(), needed), found) {
        (Err(error), _) => state.error_response(&error),
        (Ok(permission), Ok((number, names))) => {
            let exchange = Exchange::new(&state.service, &state.openapi, request, payload, permission, names);
            let outcome = state.run(request, (number, needed, began), (ROUTES[number].handler)(exchange)).await;
            outcome.unwrap_or_else(|error| state.error_response(&error))
        }
        (Ok(_), Err(Unrouted { error, allowed })) => {
            let mut response = state.error_response(&error);
            if let Some(allowed) = allowed.and_then(|allowed| allowed.parse().ok()) {
                response.headers_mut().insert(header::ALLOW, allowed);
            }
            response
        }
    }
}

async fn route_osrm(
    state: &State,
    request: &HttpRequest,
    (target, began): (Target<'_>, Instant),
) -> Result<HttpResponse, Refusal> {
    match &target.key {
        Some(key) => state.access.check_key_in_path(key)?,
        None => _ = state.access.check_key(request.headers(), Permission::Read)?,
    }
    let kind = target.kind()?;
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        return Err(Code::MethodNotAllowed.because("this service takes GET").into());
    }
    let route = (ROUTES.len() + kind as usize, Permission::Read, began);
    state.run(request, route, osrm::respond(&state.service, kind, &target)).await
}

impl State {
    /// Runs the handler of a route, of either front, and times it.
    async fn run<E: From<Error> + AsRef<Error>>(
        &self,
        request: &HttpRequest,
        (number, needed, began): (usize, Permission, Instant),
        handled: impl Future<Output = Result<HttpResponse, E>>,
    ) -> Result<HttpResponse, E> {
        // A write goes on without its caller. An assignment counts as a read, so it asks for no further claims.
        let abandoned = async {
            match hangup::ClientSocket::of(request).filter(|_| needed == Permission::Read) {
                Some(socket) => socket.gone().await,
                None => std::future::pending().await,
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = AssertUnwindSafe(handled).catch_unwind() => outcome,
            () = abandoned => {
                self.service.metrics.abandoned.inc();
                return Ok(HttpResponse::RequestTimeout().force_close().finish());
            }
        };
        let outcome =
            outcome.unwrap_or_else(|_| Err(Code::Internal.because("the request met a bug; the log has it").into()));
        // A refusal takes microseconds, and would make an overloaded server look fast.
        if !outcome.as_ref().is_err_and(|error| error.as_ref().code == Code::Overloaded) {
            self.latency[number].observe(began.elapsed().as_secs_f64());
        }
        outcome
    }

    /// Counts an error, and begins its response.
    fn begin_error(&self, code: Code, status: StatusCode) -> HttpResponseBuilder {
        self.service.metrics.count_error(code);
        let mut response = HttpResponse::build(status);
        if code.is_transient() {
            response.insert_header((header::RETRY_AFTER, "1"));
        } else if code == Code::Unauthorized {
            response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
        }
        response
    }

    /// As an RFC 9457 problem.
    fn error_response(&self, error: &Error) -> HttpResponse {
        let status = StatusCode::from_u16(error.code.http_status()).unwrap_or_default();
        self.begin_error(error.code, status).content_type("application/problem+json").json(views::Problem::new(error))
    }

    fn refusal_response(&self, refusal: &Refusal) -> HttpResponse {
        let mut response = self.begin_error(refusal.error.code, refusal.status());
        if refusal.error.code == Code::MethodNotAllowed {
            response.insert_header((header::ALLOW, "GET, HEAD"));
        }
        response.json(refusal.view())
    }
}
