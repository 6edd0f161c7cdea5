//! The HTTP API. It checks keys, decodes requests into calls of a network's service, and encodes the replies.

mod access;
mod batch;
mod body;
mod buffer;
mod bulk;
mod compress;
mod exchange;
mod fields;
mod handlers;
mod hangup;
mod json;
mod load;
mod number;
pub(crate) mod openapi;
mod paging;
pub(crate) mod params;
mod receive;
mod reply;
mod request_log;
mod results;
mod router;
mod sse;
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
use self::exchange::{Exchange, RequestBody};
pub(crate) use self::reply::Encoder;
use self::request_log::{REQUEST_ID, RequestLog};
use self::router::{ROUTES, Unrouted};
use crate::osrm::{self, Refusal, Target};
use crate::service::{Networks, Service};

/// How long requests under way get to finish when the server is told to stop.
const DRAIN_SECONDS: u64 = 10;
const MAX_CONNECTIONS: usize = 16_384;
const RESERVED_FILES: usize = 1024;

struct State {
    networks: Arc<Networks>,
    /// The name and the latency of each of [`ROUTES`], and then of OSRM's services.
    routes: Vec<(&'static str, prometheus::Histogram)>,
    access: Arc<Access>,
    log: RequestLog,
    /// The OpenAPI document.
    openapi: Bytes,
}

/// The server runs while the result is polled, and stops through its handle. Call it within an actix `System`.
pub fn serve(
    listener: TcpListener,
    networks: Arc<Networks>,
    (access, slow_request): (Arc<Access>, Duration),
    cluster: Option<&ClusterMetrics>,
) -> anyhow::Result<Server> {
    networks.metrics.register_backend(cluster)?;
    let specs = || ROUTES.iter().map(|route| &route.spec).chain(osrm::SERVICES.iter().map(|(_, spec)| spec));
    let routes = specs().map(|spec| (spec.name, networks.metrics.latency_of(spec.name))).collect();
    let workers = std::thread::available_parallelism().map_or(1, usize::from);
    networks.metrics.http_threads.set(workers as i64);
    let (log, openapi) = (RequestLog::new(slow_request), openapi::document(specs()).to_string().into());
    let state = Arc::new(State { networks, routes, access, log, openapi });
    let app = move || {
        actix::spawn(load::watch_thread(Arc::clone(&state.networks)));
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
    let id = request_log::request_id(&request);
    let mut response = match state.access.check_site(request.headers()) {
        Err(error) if Target::of(request.uri()).is_some() => state.refusal_response(&error.into()),
        Err(error) => state.error_response(&error),
        Ok(None) => route(state, (&request, &id), payload).await,
        Ok(Some(site)) => {
            let is_preflight = request.method() == Method::OPTIONS;
            let mut response = if is_preflight { preflight() } else { route(state, (&request, &id), payload).await };
            let headers = response.headers_mut();
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, site.clone());
            headers
                .insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("Retry-After, X-Request-Id"));
            headers.insert(header::VARY, HeaderValue::from_static("Origin"));
            response
        }
    };
    if compress::is_compressible(&response) {
        response = Box::pin(compress::compress(request.headers(), response)).await;
    }
    response.headers_mut().insert(REQUEST_ID, id);
    ServiceResponse::new(request, response)
}

/// A browser asks first, and without the key, whether a page of another site may send a request.
fn preflight() -> HttpResponse {
    HttpResponse::NoContent()
        .insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, PATCH, DELETE"))
        .insert_header((
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            "Authorization, Content-Type, Content-Encoding, X-Request-Id, Last-Event-ID",
        ))
        .insert_header((header::ACCESS_CONTROL_MAX_AGE, "3600"))
        .finish()
}

/// A request and its id.
type Identified<'a> = (&'a HttpRequest, &'a HeaderValue);

async fn route(state: &State, identified @ (request, id): Identified<'_>, payload: Payload) -> HttpResponse {
    let (began, found) = (Instant::now(), router::find(request.method(), request.path()));
    if found.is_err()
        && let Some(target) = Target::of(request.uri())
    {
        let outcome = Box::pin(route_osrm(state, identified, (target, began))).await;
        return outcome.unwrap_or_else(|refusal| state.refusal_response(&refusal));
    }
    let needed = found.as_ref().map_or(Permission::Read, |&(number, _)| ROUTES[number].spec.needs);
    match (state.access.check_key(request.headers(), needed), found) {
        (Err(error), _) => state.error_response(&error),
        (Ok(permission), Ok((number, names))) => {
            let (route, networks, mut body) = (&ROUTES[number], &state.networks, RequestBody::new(payload));
            let choose = async || route.service(networks, &names[0], request.query_string()).await;
            let handle = async |service: &Arc<Service>| {
                let ([collection, name], openapi, body) = (names.clone(), &state.openapi, &mut body);
                let takes_network = route.spec.takes_network();
                let exchange = Exchange {
                    networks,
                    service,
                    openapi,
                    collection,
                    name,
                    permission,
                    access: &state.access,
                    request,
                    id,
                    takes_network,
                    body,
                };
                (route.handler)(exchange).await
            };
            let outcome = state.run(identified, (number, needed, began), networks.run(choose, handle)).await;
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
    identified @ (request, _): Identified<'_>,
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
    state.run(identified, route, osrm::respond(&state.networks, kind, &target)).await
}

impl State {
    /// Runs the handler of a route, of either front, and times it.
    async fn run<E: From<Error> + AsRef<Error>>(
        &self,
        (request, id): Identified<'_>,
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
        let (outcome, worked) = tokio::select! {
            biased;
            outcome = request_log::timed(AssertUnwindSafe(handled).catch_unwind(), began) => outcome,
            () = abandoned => {
                self.networks.metrics.abandoned.inc();
                return Ok(HttpResponse::RequestTimeout().force_close().finish());
            }
        };
        let outcome =
            outcome.unwrap_or_else(|_| Err(Code::Internal.because("the request met a bug; the log has it").into()));
        let ((route, latency), took, error) =
            (&self.routes[number], began.elapsed(), outcome.as_ref().err().map(E::as_ref));
        // A refusal takes microseconds, and would make an overloaded server look fast.
        if error.is_none_or(|error| error.code != Code::Overloaded) {
            latency.observe(took.as_secs_f64());
        }
        let request_id = || id.to_str().unwrap_or_default();
        if let Some(error) = error.filter(|error| error.code == Code::Internal && self.log.admit()) {
            tracing::error!(request_id = request_id(), route, "a request has failed: {error}");
        }
        if took > self.log.slow {
            self.networks.metrics.slow_requests.inc();
            let [seconds, worked] = [took, worked.min(took)].map(|time| time.as_micros());
            let [seconds, waited, worked] = [seconds, seconds - worked, worked].map(|micros| micros as f64 / 1e6);
            let outcome = error.map_or("ok", |error| error.code.name());
            if self.log.admit() {
                tracing::warn!(request_id = request_id(), route, outcome, seconds, waited, worked, "a slow request");
            }
        }
        outcome
    }

    /// Counts an error, and begins its response.
    fn begin_error(&self, code: Code, status: StatusCode) -> HttpResponseBuilder {
        self.networks.metrics.count_error(code);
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
