//! The application's callbacks about its peer.

use std::collections::VecDeque;
use std::mem::discriminant;
use std::sync::Arc;
use std::time::Duration;

use super::shared::Locked;
use crate::CloseReason;
use crate::protocol::Notice;

/// Told how long the peer has been silent; returns true to end the connection.
pub type PeerUnreachable = Box<dyn Fn(Duration) -> bool + Send + Sync>;
/// Told how long the silence was that has just ended.
pub type PeerReachable = Box<dyn Fn(Duration) + Send + Sync>;

/// Notices about the peer that are not passed on yet: the latest of each kind, in order.
#[derive(Default)]
pub struct PeerNews(VecDeque<Notice>);

impl PeerNews {
    pub fn push(&mut self, notice: Notice) {
        self.0.retain(|older| discriminant(older) != discriminant(&notice));
        self.0.push_back(notice);
    }

    pub fn pop(&mut self) -> Option<Notice> {
        self.0.pop_front()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Default)]
pub struct Callbacks {
    pub unreachable: Option<Arc<dyn Fn(Duration) -> bool + Send + Sync>>,
    pub reachable: Option<Arc<dyn Fn(Duration) + Send + Sync>>,
    pub suspended: Option<Arc<dyn Fn(Duration) -> bool + Send + Sync>>,
    pub running: bool,
    news: PeerNews,
}

impl Callbacks {
    pub fn queue(&mut self, notice: Notice) {
        if self.unreachable.is_some() || self.reachable.is_some() || self.suspended.is_some() {
            self.news.push(notice);
        }
    }

    pub fn are_due(&self) -> bool {
        !self.news.is_empty()
    }
}

impl Locked<'_> {
    /// Runs the next callback on this thread, while the transmitter serves the timers.
    pub fn run_callback(&mut self) {
        let notice = self.callbacks.news.pop();
        let warning = match notice {
            Some(Notice::PeerSuspended { .. }) => self.callbacks.suspended.clone(),
            _ => self.callbacks.unreachable.clone(),
        };
        let reachable = self.callbacks.reachable.clone();
        self.callbacks.running = true;
        self.wake_transmitter();
        let give_up = self.unlocked(move || match (notice, warning, reachable) {
            (
                Some(Notice::PeerSilent { silence } | Notice::PeerSuspended { silence }),
                Some(callback),
                _,
            ) => callback(silence),
            (Some(Notice::PeerBack { silence }), _, Some(callback)) => {
                callback(silence);
                false
            }
            _ => false,
        });
        self.callbacks.running = false;
        if give_up && let Some(connection) = &mut self.connection {
            connection.abort(CloseReason::PeerSilent);
        }
        self.settle();
    }
}
