//! The interfaces that a connection may use, and by which of them it first reaches its peer.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crate::interface::{ANY_INTERFACE, Interface, NO_INTERFACE, is_ipv6_link_local};
use crate::time::Time;
use crate::wire::native::{MOST_ADDRESSES, PathEnd};

/// How long the other interfaces get before a standby one is asked too.
const STANDBY_DELAY: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub struct Interfaces {
    /// Those that are named and present. `None` if none is named, so that the routes choose.
    named: Option<Vec<Interface>>,
    first_request: Option<Time>,
    requests: usize,
    /// The one that the peer has answered on, and until when it alone is used.
    pinned: Option<(u32, Time)>,
}

impl Interfaces {
    /// True if that is a change.
    pub fn set(&mut self, named: Option<&[Interface]>) -> bool {
        let is_changed = self.named.as_deref() != named;
        if is_changed {
            self.named = named.map(<[_]>::to_vec);
        }
        is_changed
    }

    pub fn named(&self) -> Option<&[Interface]> {
        self.named.as_deref()
    }

    pub fn find(&self, index: u32) -> Option<&Interface> {
        self.named()?.iter().find(|interface| interface.index == index)
    }

    pub fn allows(&self, index: u32) -> bool {
        if self.named.is_some() { self.find(index).is_some() } else { index == ANY_INTERFACE }
    }

    /// How the wire names an interface.
    pub fn end(&self, index: u32) -> PathEnd {
        self.find(index).map_or_else(PathEnd::default, |it| PathEnd {
            interface: index,
            is_standby: it.is_standby,
        })
    }

    pub fn running(&self) -> impl Iterator<Item = &Interface> {
        self.named.iter().flatten().filter(|interface| interface.is_running)
    }

    /// The one most likely to reach `peer`.
    pub fn best_for(&self, peer: IpAddr) -> u32 {
        let Some(named) = &self.named else { return ANY_INTERFACE };
        let rank = |it: &&Interface| (it.is_running, !it.is_standby, it.affinity(peer));
        named.iter().rev().max_by_key(rank).map_or(NO_INTERFACE, |interface| interface.index)
    }

    /// What a server announces, if its socket is bound to `bound`. Each interface comes before any
    /// comes twice, since a small packet holds only a few.
    pub fn addresses(&self, bound: SocketAddr) -> Vec<(PathEnd, SocketAddr)> {
        let is_served = |ip: &IpAddr| match bound.ip() {
            // Such an address needs its scope, which only the peer could know.
            _ if is_ipv6_link_local(*ip) => false,
            own if own.is_unspecified() => own.is_ipv6() || ip.is_ipv4(),
            own => own == *ip,
        };
        let mut ranked = Vec::new();
        for interface in self.running() {
            let served = interface.addresses.iter().map(|&(ip, _)| ip).filter(is_served);
            let entries = served.map(|ip| (self.end(interface.index), (ip, bound.port()).into()));
            ranked.extend(entries.enumerate());
        }
        ranked.sort_by_key(|&(rank, _)| rank);
        ranked.into_iter().map(|(_, entry)| entry).take(MOST_ADDRESSES).collect()
    }

    /// Those by which a request to connect or to resume leaves now. They take turns if the peer
    /// would act on each copy.
    pub fn for_request(&mut self, now: Time, peer: IpAddr, take_turns: bool) -> Vec<u32> {
        let waited = now - *self.first_request.get_or_insert(now);
        if let Some((index, _)) = self.pinned.filter(|&(_, until)| now < until) {
            return vec![index];
        }
        let reaches = |it: &&Interface| it.affinity(peer).is_some();
        let has_active = self.running().filter(reaches).any(|it| !it.is_standby);
        let may_ask = |it: &&Interface| !it.is_standby || !has_active || waited >= STANDBY_DELAY;
        let all: Vec<_> =
            self.running().filter(reaches).filter(may_ask).map(|it| it.index).collect();
        self.requests += 1;
        match all.len() {
            0 => vec![self.best_for(peer)],
            count if take_turns => vec![all[(self.requests - 1) % count]],
            _ => all,
        }
    }

    /// The peer's answer on this interface holds only for the address that it has. Tells whether
    /// the next requests leave by it.
    pub fn pin(&mut self, now: Time, index: u32, time: Duration) -> bool {
        self.pinned.take_if(|(_, until)| *until <= now);
        self.pinned.get_or_insert((index, now + time)).0 == index
    }
}
