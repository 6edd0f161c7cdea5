//! A reply of server-sent events.

use std::time::{Duration, Instant};

use actix_web::http::{Method, header};
use actix_web::{HttpResponse, body};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, future, stream};
use nearway_protocol::Error;

use super::Permission;
use super::exchange::Exchange;
use super::hangup::ClientSocket;
use super::reply::streamed;

/// Keep-alives stop proxies from closing an idle stream.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
pub const KEEP_ALIVE: Bytes = Bytes::from_static(b": keep-alive\n\n");

/// For a stream that has been quiet since then. If its reader has hung up, a keep-alive shows whether it has left.
pub fn needs_keep_alive(since: Instant, socket: Option<ClientSocket>) -> bool {
    since.elapsed() >= KEEP_ALIVE_INTERVAL || socket.is_some_and(ClientSocket::has_hung_up)
}

/// Some clients show nothing of a reply, not even its status, before the first byte of its body, so `first` comes at once.
/// The stream ends when its key is revoked.
pub fn reply(exchange: &Exchange<'_>, first: Bytes, chunks: impl Stream<Item = Bytes> + 'static) -> HttpResponse {
    let mut response = HttpResponse::Ok();
    response.content_type("text/event-stream").insert_header((header::CACHE_CONTROL, "no-cache"));
    response.insert_header(("X-Accel-Buffering", "no"));
    if exchange.request.method() == Method::HEAD {
        return response.body(body::None::new());
    }
    let (access, headers) = (exchange.access.clone(), exchange.request.headers().clone());
    let allowed = chunks.take_while(move |_| future::ready(access.check_key(&headers, Permission::Read).is_ok()));
    streamed(exchange.request, response, stream::iter([first]).chain(allowed).map(Ok::<_, Error>))
}
