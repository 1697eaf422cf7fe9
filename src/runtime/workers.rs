//! The engine's threads, and waiting for them from any other.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::mpsc::{self, SendError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use parking_lot::RwLock;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;

use crate::error::{Error, ErrorKind, Result};

/// Room for the deepest statement that the limits allow. Only the part in use takes memory.
const STACK_BYTES: usize = 64 << 20;

const THREAD_NAME: &str = "tallyql";

/// Planning takes a thread beside the workers.
const SPARE_THREADS: usize = 1;

/// A runtime that may be dropped anywhere, inside another one too.
pub(crate) struct Workers {
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Workers {
    pub fn start(threads: usize) -> Result<Self> {
        check_room_for(threads + SPARE_THREADS).map_err(|cause| refused(threads, &cause))?;
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads)
            .thread_name(THREAD_NAME)
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()
            .map_err(|cause| refused(threads, &cause))?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.handle.spawn(task)
    }

    /// Calls `start`, so that the tasks which it spawns run here.
    #[cfg(feature = "remote")]
    pub fn within<T>(&self, start: impl FnOnce() -> T) -> T {
        let _within = self.handle.enter();
        start()
    }

    /// Whether the calling thread is one of any such runtime.
    #[cfg(feature = "remote")]
    pub fn is_current_thread() -> bool {
        thread::current().name() == Some(THREAD_NAME)
    }

    /// Runs `task` on the calling thread, with the workers' timers and sockets.
    #[cfg(feature = "cluster")]
    pub fn wait_for<T>(&self, task: impl Future<Output = T>) -> T {
        let _within = self.handle.enter();
        block_on(task)
    }
}

fn refused(threads: usize, cause: &io::Error) -> Error {
    let message = format!("cannot start {threads} threads: {cause}; ask for fewer with --threads");
    Error::new(ErrorKind::Execution, message)
}

/// Has this many threads run at once. Tokio never returns if the system refuses one of its workers.
fn check_room_for(threads: usize) -> io::Result<()> {
    let gate = RwLock::new(());
    thread::scope(|scope| {
        let closed = gate.write();
        let start = |_| {
            let builder = thread::Builder::new().stack_size(STACK_BYTES);
            builder.spawn_scoped(scope, || drop(gate.read()))
        };
        let started = (0..threads).map(start).collect::<io::Result<Vec<_>>>()?;
        drop(closed);
        // Only a thread that has been joined is sure to have given back its stack.
        started.into_iter().for_each(|thread| drop(thread.join()));
        Ok(())
    })
}

impl Drop for Workers {
    fn drop(&mut self) {
        // Detaching a thread just as it ends can crash glibc (its bug 19951), and that is what
        // `shutdown_background` does. So the workers are joined, by a thread that cannot end before
        // it has been detached.
        let (sender, receiver) = mpsc::channel::<Runtime>();
        drop(thread::Builder::new().spawn(move || drop(receiver.recv())));
        if let Some(Err(SendError(runtime))) = self.runtime.take().map(|it| sender.send(it)) {
            runtime.shutdown_background();
        }
    }
}

/// Runs work that blocks on a thread of its own, so that the workers can notice a cancellation.
pub(crate) async fn unblock<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|task| task.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and will drop this task too.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Waits for a future. Tokio's `block_on` and that of `futures` panic inside their own executors.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    // A Tokio task that has spent its budget would put off its wake-ups until it next yields.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}
