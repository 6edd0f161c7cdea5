//! An actor's request queue and its reply path. An actix mailbox has no real bound, so admission control is here.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use actix::Recipient;
use nearway_protocol::{Address, Answer, Code, Request};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

pub(super) const MAX_QUEUE_DEPTH: usize = 4096;

/// The actix message that every actor handles.
pub struct Envelope {
    pub request: Request,
    pub replier: Replier,
}

impl actix::Message for Envelope {
    type Result = ();
}

/// Sends an answer to its caller. Until then it holds the request's permit for the actor's queue.
pub struct Replier {
    target: ReplyTarget,
    enqueued: Instant,
    _permit: Option<OwnedSemaphorePermit>,
}

pub(super) enum ReplyTarget {
    Local(oneshot::Sender<Answer>),
    Remote(Box<dyn FnOnce(Answer) + Send>),
}

impl Replier {
    /// Whether the caller is known to have stopped waiting.
    pub fn is_abandoned(&self) -> bool {
        matches!(&self.target, ReplyTarget::Local(sender) if sender.is_closed())
    }

    /// The seconds since the request entered the mailbox.
    pub fn waited(&self) -> f64 {
        self.enqueued.elapsed().as_secs_f64()
    }

    #[inline]
    pub fn reply(self, answer: Answer) {
        match self.target {
            // A caller that has hung up needs no answer.
            ReplyTarget::Local(sender) => _ = sender.send(answer),
            ReplyTarget::Remote(reply) => reply(answer),
        }
    }
}

/// Lets an actor answer a short request on the caller's thread, which saves two hops between threads.
pub trait InlineHandler: Send + Sync {
    /// Returns `Continue` with the request if that must go through the mailbox.
    fn serve(&self, request: Request) -> ControlFlow<Answer, Request>;
}

/// The sending end of an actor's bounded queue. Replication requests are exempt from the bound.
#[derive(Clone)]
pub struct Mailbox {
    pub inline_handler: Option<Arc<dyn InlineHandler>>,
    recipient: Recipient<Envelope>,
    permits: Arc<Semaphore>,
}

impl Mailbox {
    pub fn new(recipient: Recipient<Envelope>) -> Self {
        Self { inline_handler: None, recipient, permits: Arc::new(Semaphore::new(MAX_QUEUE_DEPTH)) }
    }

    /// The requests that have been admitted and not answered.
    pub fn queue_depth(&self) -> usize {
        MAX_QUEUE_DEPTH - self.permits.available_permits()
    }

    /// Returns `Continue` with the request if that must be enqueued.
    #[inline]
    pub(super) fn try_inline(&self, request: Request) -> ControlFlow<Answer, Request> {
        match &self.inline_handler {
            Some(handler) => handler.serve(request),
            None => ControlFlow::Continue(request),
        }
    }

    pub(super) fn enqueue(&self, to: Address, request: Request, target: ReplyTarget) {
        let replier = |_permit| Replier { target, enqueued: Instant::now(), _permit };
        match (!request.is_replication()).then(|| Arc::clone(&self.permits).try_acquire_owned()).transpose() {
            Ok(permit) => self.recipient.do_send(Envelope { request, replier: replier(permit) }),
            Err(_) => {
                let full = Code::Overloaded.because(format!("{to} has {MAX_QUEUE_DEPTH} requests waiting"));
                replier(None).reply(Err(full.into()));
            }
        }
    }
}
