//! Request ids, and the log lines about single requests: those that are slow, and those that fail by the server's fault.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use actix_web::HttpRequest;
use actix_web::http::header::{HeaderName, HeaderValue};
use nearway_runtime::lock::lock;

use crate::tasks;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_ID_BYTES: usize = 128;
/// Under overload every request may be slow.
const MAX_LINES_PER_SECOND: u32 = 100;

/// The caller's id if it is printable ASCII without spaces or quotes, and else a new one.
pub fn request_id(request: &HttpRequest) -> HeaderValue {
    thread_local!(static LAST: Cell<u128> = Cell::new(rand::random()));
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"\\".contains(byte);
    let fits = |id: &&HeaderValue| (1..=MAX_ID_BYTES).contains(&id.len()) && id.as_bytes().iter().all(is_plain);
    request.headers().get(REQUEST_ID).filter(fits).cloned().unwrap_or_else(|| {
        let number = LAST.replace(LAST.get().wrapping_add(1));
        let digits: [u8; 24] = std::array::from_fn(|at| b"0123456789abcdef"[(number >> (92 - 4 * at)) as usize & 15]);
        HeaderValue::from_bytes(&digits).expect("digits are a valid header")
    })
}

/// Also returns the time for which the future has run, here or in the background.
pub async fn timed<T>(future: impl Future<Output = T>, began: Instant) -> (T, Duration) {
    let (mut future, mut first, mut worked) = (pin!(future), Some(began), Duration::ZERO);
    let outcome = poll_fn(|context| {
        let (resumed, _of_others) = (first.take().unwrap_or_else(Instant::now), tasks::take_background_time());
        let poll = future.as_mut().poll(context);
        worked += resumed.elapsed() + tasks::take_background_time();
        poll
    });
    (outcome.await, worked)
}

pub struct RequestLog {
    pub slow: Duration,
    /// The second that is being counted, and its lines.
    window: Mutex<(Instant, u32)>,
}

impl RequestLog {
    pub fn new(slow: Duration) -> Self {
        Self { slow, window: Mutex::new((Instant::now(), 0)) }
    }

    /// Whether there is room for another line.
    pub fn admit(&self) -> bool {
        let (since, lines) = &mut *lock(&self.window);
        if since.elapsed() >= Duration::from_secs(1) {
            (*since, *lines) = (Instant::now(), 0);
        }
        *lines = lines.saturating_add(1);
        *lines <= MAX_LINES_PER_SECOND
    }
}
