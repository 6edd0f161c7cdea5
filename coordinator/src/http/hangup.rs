//! Tells whether the client of a request has closed its side of the connection, or has gone altogether.
//!
//! actix-web notices that only when a write fails, unless it is told to drop every half-closed connection. That would
//! cancel the requests of clients such as `nc`, which close their side and then wait for the reply.

use std::any::Any;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::dev::Extensions;
use actix_web::rt::net::TcpStream;
use socket2::SockRef;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The socket of a connection. Use it only in a handler or a reply's body of that connection.
#[derive(Clone, Copy)]
pub struct ClientSocket(RawFd);

impl ClientSocket {
    pub fn remember(connection: &dyn Any, data: &mut Extensions) {
        if let Some(stream) = connection.downcast_ref::<TcpStream>() {
            data.insert(Self(stream.as_raw_fd()));
        }
    }

    pub fn of(request: &HttpRequest) -> Option<Self> {
        request.conn_data().copied()
    }

    #[allow(unsafe_code)]
    fn with<T>(self, call: impl FnOnce(SockRef<'_>) -> T) -> T {
        // SAFETY: handlers and bodies are polled only by their connection's task, which keeps the socket open.
        call(SockRef::from(&unsafe { BorrowedFd::borrow_raw(self.0) }))
    }

    pub fn has_hung_up(self) -> bool {
        // The socket does not block.
        match self.with(|socket| socket.peek(&mut [MaybeUninit::uninit()])) {
            Ok(bytes) => bytes == 0,
            Err(error) => error.kind() != std::io::ErrorKind::WouldBlock,
        }
    }

    /// Completes once nobody can read the reply.
    ///
    /// Only a write tells a closed connection from a half-closed one. So it sends one byte of TCP's urgent data, which is
    /// no part of the stream that a client reads, and which a closed socket answers with a reset.
    pub async fn gone(self) {
        let mut has_probed = false;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            if !has_probed && self.has_hung_up() {
                match self.with(|socket| socket.send_out_of_band(b"\n")) {
                    Ok(_) => has_probed = true,
                    Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
                    Err(_) => return,
                }
            }
            if has_probed && !matches!(self.with(|socket| socket.take_error()), Ok(None)) {
                return;
            }
        }
    }
}
