//! Spreading the work of opening a table over threads.
//!
//! No library does this better here. The work borrows from its caller, blocks on files, nests (files,
//! then parts of each) and must keep to one engine's thread count:
//!
//! - tokio's tasks cannot borrow, and planning already runs on one of its blocking threads.
//! - rayon can borrow, but its global pool ignores an engine's count, and a pool for each engine
//!   would be a second set of threads that idle between statements.
//!
//! Scoped threads live only as long as the call, and a single item, which is the usual case, starts
//! none.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// `work` done for each item, in the items' order, on at most `threads` threads.
pub fn map<T: Sync, R: Send>(items: &[T], threads: usize, work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let take_turns = || {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        turns.map_while(|turn| Some((turn, work(items.get(turn)?)))).collect::<Vec<_>>()
    };
    let mut done = thread::scope(|scope| {
        // If the system refuses a thread, the others do its share.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, take_turns).ok();
        let others: Vec<_> = (1..threads.min(items.len())).filter_map(spawn).collect();
        let mut done = take_turns();
        for other in others {
            done.extend(other.join().unwrap_or_else(|panic| resume_unwind(panic)));
        }
        done
    });
    done.sort_unstable_by_key(|(turn, _)| *turn);
    done.into_iter().map(|(_, result)| result).collect()
}

/// Runs `first` here and `second` on another thread or, if the system refuses one, afterwards.
pub fn join<A, B: Send>(first: impl FnOnce() -> A, second: impl Fn() -> B + Sync) -> (A, B) {
    thread::scope(|scope| {
        let other = thread::Builder::new().spawn_scoped(scope, &second);
        let own = first();
        match other {
            Ok(other) => (own, other.join().unwrap_or_else(|panic| resume_unwind(panic))),
            Err(_) => (own, second()),
        }
    })
}
