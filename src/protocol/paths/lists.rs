//! The lists of paths and of addresses that the peer is told, and the order of its own.

use std::net::SocketAddr;

use crate::wire::native::{AddressList, MOST_PATHS, PathEnd, PathList};

#[derive(Debug, Default)]
pub struct Lists {
    /// Neither is sent while its sequence is 0.
    paths: PathList,
    addresses: AddressList,
    peer_sequence: u64,
    has_news: bool,
}

impl Lists {
    pub fn paths(&self) -> Option<PathList> {
        (self.paths.sequence > 0).then_some(self.paths)
    }

    pub fn addresses(&self) -> Option<&AddressList> {
        (self.addresses.sequence > 0).then_some(&self.addresses)
    }

    pub fn update(
        &mut self,
        ends: [Option<PathEnd>; MOST_PATHS],
        addresses: Vec<(PathEnd, SocketAddr)>,
    ) {
        let sequence = self.save()[0] + 1;
        // What the peer assumes needs no telling.
        let is_assumed = self.paths.sequence == 0
            && ends[0] == Some(PathEnd::default())
            && ends.iter().flatten().count() == 1;
        if !is_assumed && ends != self.paths.ends {
            (self.paths, self.has_news) = (PathList { sequence, ends }, true);
        }
        if addresses != self.addresses.addresses {
            (self.addresses, self.has_news) = (AddressList { sequence, addresses }, true);
        }
    }

    /// Makes the next update news, for a peer that has been restored and knows neither list.
    pub fn tell_again(&mut self) {
        (self.paths.ends, self.addresses.addresses) = Default::default();
    }

    /// Whether either has changed since this was last asked.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    /// True if this list of the peer's is its latest so far.
    pub fn accept(&mut self, list: &PathList) -> bool {
        let is_latest = list.sequence > self.peer_sequence;
        self.peer_sequence = self.peer_sequence.max(list.sequence);
        is_latest
    }

    /// Our sequence and the peer's, which go on after a suspension.
    pub fn save(&self) -> [u64; 2] {
        [self.paths.sequence.max(self.addresses.sequence), self.peer_sequence]
    }

    pub fn restore(&mut self, [own, peer]: [u64; 2]) {
        (self.paths.sequence, self.peer_sequence) = (own, peer);
    }
}
