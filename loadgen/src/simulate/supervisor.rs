//! Starts, schedules and kills the simulated processes.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Poll, Waker};

use anyhow::{Context, Result, anyhow};
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use nearway::cluster::Coordinator;
use nearway_map::{Name, Span};
use nearway_runtime::cluster::{Backend, JoinError};
use nearway_shard_node::actors::Threads;
use nearway_shard_node::node::Node;
use rand::RngExt;
use tokio::sync::oneshot;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::Instant;

use super::files::Files;
use super::process::{Process, Role};
use super::run::{Run, wall_clock};

/// A process that is woken this often while the clock stands still is spinning.
const MAX_POLLS_AT_ONCE: u32 = 100_000;

impl Run {
    /// Without a name, it gets a new one.
    pub fn launch(self: &Rc<Self>, role: Role, name: Option<Name>) -> Result<Rc<Process>> {
        let (prefix, number) = (if role == Role::Node { "node" } else { "coord" }, self.processes.borrow().len());
        let name = name.unwrap_or_else(|| format!("{prefix}-{number}").into());
        let (backend, inbox) = self.world.connect(&name)?;
        let process = Rc::new(Process {
            name,
            role,
            id: backend.transport.id(),
            takes_requests: Cell::new(false),
            is_leaving: Cell::new(false),
            has_duplicate_name: Cell::new(false),
            metrics: backend.metrics.clone(),
            networks: RefCell::default(),
            files: Arc::new(Files::new(Arc::clone(&self.disk), self.new_rng())),
            tasks: RefCell::default(),
            requests: Rc::default(),
            pauses: Cell::new(0),
            scheduler: RefCell::new(Waker::noop().clone()),
            signal: Rc::default(),
        });
        self.trace.note(&process.name, || format!("starts as {:?}", process.id));
        let (tasks, (exit, exited)) = (LocalSet::new(), oneshot::channel());
        let main = process.main(self, backend);
        tasks.spawn_local(inbox.read());
        tasks.spawn_local(main.map(|outcome| _ = exit.send(outcome)));
        process.tasks.replace(Some(tasks));
        self.processes.borrow_mut().push(Rc::clone(&process));
        let (run, own) = (Rc::clone(self), Rc::clone(&process));
        spawn_local(async move { run.report(own.schedule(&run, exited).await.context(own.name.clone())) });
        Ok(process)
    }

    /// Those that run or are paused, and are not about to stop.
    pub fn staying(&self, role: Role) -> Vec<Rc<Process>> {
        let stays = |process: &&Rc<Process>| process.role == role && process.is_alive() && !process.is_leaving.get();
        self.processes.borrow().iter().filter(stays).cloned().collect()
    }

    pub fn kill(&self, process: &Process) {
        self.world.disconnect(process.id);
        drop((process.tasks.take(), process.networks.take()));
        process.scheduler.borrow().wake_by_ref();
    }
}

impl Process {
    fn main(self: &Rc<Self>, run: &Run, backend: Backend) -> LocalBoxFuture<'static, Result<()>> {
        let (maps, signal) = ((run.disk.current(), Arc::clone(&self.files) as _), Rc::clone(&self.signal));
        let stop = async move { signal.notified().await };
        if self.role == Role::Node {
            let (start, skew) = (run.start(), Span(run.new_rng().random_range(-run.plan.skew.0..=run.plan.skew.0)));
            let clock = Arc::new(move || wall_clock(start).plus(skew));
            return Node::new(self.name.clone(), maps, backend, Threads::Current, clock).run(stop).boxed_local();
        }
        match Coordinator::new(maps, backend) {
            Ok(coordinator) => {
                self.networks.replace(Some(Arc::clone(&coordinator.networks)));
                coordinator.run(stop).boxed_local()
            }
            Err(fault) => async { Err(fault) }.boxed_local(),
        }
    }

    /// Polls the tasks until the process is dead.
    async fn schedule(&self, run: &Run, mut exited: oneshot::Receiver<Result<()>>) -> Result<()> {
        let (mut instant, mut polls) = (Instant::now(), 0);
        let exit = poll_fn(|context| {
            self.scheduler.borrow_mut().clone_from(context.waker());
            polls = if std::mem::replace(&mut instant, Instant::now()) == instant { polls + 1 } else { 0 };
            match &mut *self.tasks.borrow_mut() {
                None => return Poll::Ready(None),
                Some(_) if polls > MAX_POLLS_AT_ONCE => return Poll::Ready(Some(Err(anyhow!("it is spinning")))),
                Some(_) if self.pauses.get() > 0 => return Poll::Pending,
                Some(tasks) => {
                    run.trace.set_current_process(&self.name);
                    _ = tasks.poll_unpin(context);
                }
            }
            exited.poll_unpin(context).map(|exit| Some(exit.context("its main task was lost").flatten()))
        });
        let Some(exit) = exit.await else { return Ok(()) };
        run.trace.note(&self.name, || format!("exits: {:?}", exit.as_ref().map_err(ToString::to_string)));
        run.kill(self);
        match exit {
            Ok(()) if !self.is_leaving.get() => Err(anyhow!("it has exited unasked")),
            Err(fault)
                if self.has_duplicate_name.get() && matches!(fault.downcast_ref(), Some(JoinError::NameInUse(_))) =>
            {
                Ok(())
            }
            exit => exit,
        }
    }
}
