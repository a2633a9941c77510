//! Keeps what a listener's unaccepted connections hold within `ListenBacklogBytes`.
//!
//! Half is divided evenly among the backlog's places, so that no client can starve a later one.
//! The other half is a pool for those that send more.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::config::Config;

/// The bytes that one listener's connections have taken from its pool.
#[derive(Clone, Default)]
pub struct Pool(Arc<AtomicUsize>);

/// One connection's part. Dropping it gives back what it took from the pool.
pub struct Quota {
    pool: Pool,
    pool_size: usize,
    own: usize,
    borrowed: usize,
}

impl Quota {
    pub fn new(pool: Pool, config: &Config) -> Self {
        let pool_size = config.listen_backlog_bytes / 2;
        Self { pool, pool_size, own: pool_size / config.listen_backlog.max(1), borrowed: 0 }
    }

    /// The most that the connection may hold now.
    pub fn limit(&self) -> usize {
        self.own + self.borrowed + self.pool_size.saturating_sub(self.pool.0.load(Relaxed))
    }

    pub fn set_held(&mut self, held: usize) {
        let borrowed = held.saturating_sub(self.own);
        // The sum wraps, so this also subtracts.
        self.pool.0.fetch_add(borrowed.wrapping_sub(self.borrowed), Relaxed);
        self.borrowed = borrowed;
    }
}

impl Drop for Quota {
    fn drop(&mut self) {
        self.set_held(0);
    }
}
