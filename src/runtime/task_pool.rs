//! Threads that work for blocking code, such as a writer that encodes ahead of its output.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use parking_lot::{Condvar, Mutex};

/// Encoders recurse into nested types. Only the part in use takes memory.
const STACK_BYTES: usize = 16 << 20;

type Job = Box<dyn FnOnce() + Send>;

/// Starts threads as tasks call for them. With a limit of one thread, or when the system refuses
/// the first, each task runs at once on the caller's own.
pub(crate) struct TaskPool {
    max_threads: usize,
    shared: Arc<Shared>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    has_changed: Condvar,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    idle_threads: usize,
    is_closed: bool,
}

/// Tasks that run one at a time, in the order given, without holding up any others.
#[derive(Default)]
pub(crate) struct Sequence(Arc<Mutex<Option<VecDeque<Job>>>>);

/// The result of a task, once it has run.
pub(crate) struct Task<T>(mpsc::Receiver<thread::Result<T>>);

impl TaskPool {
    pub fn new(max_threads: usize) -> Arc<Self> {
        let max_threads = max_threads.max(1);
        Arc::new(Self { max_threads, shared: Arc::default(), threads: Mutex::default() })
    }

    pub fn max_threads(&self) -> usize {
        self.max_threads
    }

    pub fn spawn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Task<T> {
        let (job, task) = Task::of(work);
        self.submit(job);
        task
    }

    /// As [`spawn`](Self::spawn), after the earlier tasks of `sequence`.
    pub fn spawn_in<T: Send + 'static>(
        &self,
        sequence: &Sequence,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Task<T> {
        let (first, task) = Task::of(work);
        // The sequence has a queue only while a thread is working through it.
        match &mut *sequence.0.lock() {
            Some(waiting) => {
                waiting.push_back(first);
                return task;
            }
            idle => *idle = Some(VecDeque::new()),
        }
        let waiting = Arc::clone(&sequence.0);
        self.submit(Box::new(move || {
            let mut next = Some(first);
            while let Some(job) = next {
                job();
                let mut waiting = waiting.lock();
                next = waiting.as_mut().and_then(VecDeque::pop_front);
                if next.is_none() {
                    *waiting = None;
                }
            }
        }));
        task
    }

    fn submit(&self, job: Job) {
        if self.max_threads == 1 || !self.ensure_thread() {
            return job();
        }
        self.shared.queue.lock().jobs.push_back(job);
        self.shared.has_changed.notify_one();
    }

    /// Starts a thread if all are busy and there may be more. Tells whether there is any.
    fn ensure_thread(&self) -> bool {
        let mut threads = self.threads.lock();
        let all_are_busy = {
            let queue = self.shared.queue.lock();
            queue.idle_threads <= queue.jobs.len()
        };
        if all_are_busy && threads.len() < self.max_threads {
            let shared = Arc::clone(&self.shared);
            let builder = thread::Builder::new().name("tallyql-write".into());
            threads.extend(builder.stack_size(STACK_BYTES).spawn(move || shared.work()));
        }
        !threads.is_empty()
    }
}

impl Drop for TaskPool {
    fn drop(&mut self) {
        self.shared.queue.lock().is_closed = true;
        self.shared.has_changed.notify_all();
        for thread in self.threads.get_mut().drain(..) {
            // A task's panic is caught and handed to whoever waits for it.
            thread.join().ok();
        }
    }
}

impl Shared {
    fn work(&self) {
        let mut queue = self.queue.lock();
        while !queue.is_closed {
            if let Some(job) = queue.jobs.pop_front() {
                parking_lot::MutexGuard::unlocked(&mut queue, job);
            } else {
                queue.idle_threads += 1;
                self.has_changed.wait(&mut queue);
                queue.idle_threads -= 1;
            }
        }
    }
}

impl<T: Send + 'static> Task<T> {
    fn of(work: impl FnOnce() -> T + Send + 'static) -> (Job, Self) {
        let (sender, receiver) = mpsc::sync_channel(1);
        let job = move || drop(sender.send(catch_unwind(AssertUnwindSafe(work))));
        (Box::new(job), Self(receiver))
    }

    /// Blocks until the task has run. Its pool must still be there.
    pub fn wait(self) -> T {
        let outcome = self.0.recv().expect("a pool outlives the wait for its tasks");
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// The result if the task has run, and otherwise the task.
    pub fn try_wait(self) -> Result<T, Self> {
        match self.0.try_recv() {
            Ok(outcome) => Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic))),
            Err(_) => Err(self),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn tasks_run_at_the_same_time() {
        let (pool, all_here) = (TaskPool::new(3), Arc::new(Barrier::new(3)));
        let meet = |_| {
            let all_here = Arc::clone(&all_here);
            pool.spawn_in(&Sequence::default(), move || all_here.wait().is_leader())
        };
        let tasks: Vec<_> = (0..3).map(meet).collect();
        assert_eq!(tasks.into_iter().map(Task::wait).filter(|&leads| leads).count(), 1);
    }

    #[test]
    fn a_sequence_keeps_its_order_at_any_thread_count() {
        for threads in [1, 4] {
            let (pool, sequence) = (TaskPool::new(threads), Sequence::default());
            let seen = Arc::new(Mutex::new(Vec::new()));
            let note = |number| {
                let seen = Arc::clone(&seen);
                pool.spawn_in(&sequence, move || seen.lock().push(number))
            };
            (0..1000).map(note).collect::<Vec<_>>().into_iter().for_each(Task::wait);
            assert!(seen.lock().iter().copied().eq(0..1000));
        }
    }
}
