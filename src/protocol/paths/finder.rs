//! On a client: which of its interfaces to try towards which of the server's addresses, and when.
//!
//! Each interface of either side should have one path. More would only share its link.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::interfaces::Interfaces;
use super::member::{Member, Stage};
use crate::interface::{ANY_INTERFACE, Ends, LocalEnd};
use crate::time::Time;
use crate::wire::native::{AddressList, PathEnd, PathId};

/// The first try of each pair waits for a round trip of the one before, within these bounds, since
/// that one's success may make it needless.
const STAGGER: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(1)];
const SHORTEST_INTERVAL: Duration = Duration::from_millis(500);
/// Tries back off up to these, towards an address that has answered before and towards one on the
/// interface's own subnet. Any other may be a stranger's, so there they double without end.
const LONGEST_IF_ANSWERED: Duration = Duration::from_secs(5);
const LONGEST_IF_NEIGHBOUR: Duration = Duration::from_secs(30);
const LONGEST_ON_STANDBY: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug)]
struct Pair {
    own_end: PathEnd,
    address: SocketAddr,
    /// The server's interface, as it was announced or as a path has shown.
    far_end: Option<PathEnd>,
    shared_bits: u32,
    is_neighbour: bool,
    has_answered: bool,
    /// For how many of its two ends it would be the only working path.
    need: u8,
    last_try: Option<Time>,
    /// The sum of the intervals so far.
    waited: Duration,
}

impl Pair {
    fn is_standby(&self) -> bool {
        self.own_end.is_standby || self.far_end.is_some_and(|end| end.is_standby)
    }

    fn is_path_of(&self, member: &Member) -> bool {
        member.stage != Stage::Closed
            && (member.own_end.interface, member.target) == (self.own_end.interface, self.address)
    }

    fn interval(&self, does_any_work: bool) -> Duration {
        let longest = match self {
            _ if !self.has_answered && !self.is_neighbour => Duration::MAX,
            _ if self.is_standby() && does_any_work => LONGEST_ON_STANDBY,
            _ if self.has_answered => LONGEST_IF_ANSWERED,
            _ => LONGEST_IF_NEIGHBOUR,
        };
        let grown =
            if self.has_answered { self.waited / 2 } else { self.waited + SHORTEST_INTERVAL };
        grown.clamp(SHORTEST_INTERVAL, longest)
    }
}

#[derive(Debug)]
pub struct Finder {
    /// Where the handshake or the last move found the server.
    base: SocketAddr,
    announced: AddressList,
    pairs: Vec<Pair>,
    does_any_work: bool,
    next_first_try: Time,
}

impl Finder {
    pub fn new(now: Time, base: SocketAddr, rtt: Duration) -> Self {
        Self {
            base,
            announced: AddressList::default(),
            pairs: Vec::new(),
            does_any_work: true,
            // The server's addresses are about to come.
            next_first_try: now + rtt.clamp(STAGGER[0], STAGGER[1]),
        }
    }

    /// True if the list is news.
    pub fn on_announced(&mut self, list: AddressList) -> bool {
        let is_news = list.sequence > self.announced.sequence;
        if is_news {
            self.announced = list;
        }
        is_news
    }

    pub fn on_moved(&mut self, from: SocketAddr, to: SocketAddr) {
        if self.base == from {
            self.base = to;
        }
    }

    /// Pairs each interface with each address. Those that were there before keep their history.
    pub fn pair_up(&mut self, interfaces: &Interfaces) {
        let announced = self.announced.addresses.iter().filter(|it| self.may_be_server(it.1));
        let mut addresses: Vec<_> = announced.map(|&(end, address)| (Some(end), address)).collect();
        if addresses.iter().all(|&(_, address)| address != self.base) {
            addresses.push((None, self.base));
        }
        let mut pairs = Vec::new();
        for (far_end, address) in addresses {
            let any = interfaces.named().is_none().then_some((ANY_INTERFACE, (0, false)));
            let named =
                interfaces.running().filter_map(|it| Some((it.index, it.affinity(address.ip())?)));
            for (index, (shared_bits, is_neighbour)) in named.chain(any) {
                let own_end = interfaces.end(index);
                let is_it = |it: &&Pair| (it.own_end.interface, it.address) == (index, address);
                let new = Pair {
                    own_end,
                    address,
                    far_end,
                    shared_bits,
                    is_neighbour,
                    has_answered: address == self.base,
                    need: 0,
                    last_try: None,
                    waited: Duration::ZERO,
                };
                pairs.push(self.pairs.iter().find(is_it).map_or(new, |&known| Pair {
                    own_end,
                    far_end,
                    has_answered: known.has_answered || new.has_answered,
                    ..known
                }));
            }
        }
        self.pairs = pairs;
    }

    /// A server must not be able to aim a client at its own host, or at many.
    fn may_be_server(&self, address: SocketAddr) -> bool {
        let ip = address.ip().to_canonical();
        let is_broadcast = matches!(ip, IpAddr::V4(ip) if ip.is_broadcast());
        let is_for_many = is_broadcast || ip.is_multicast() || ip.is_unspecified();
        address.port() != 0 && !is_for_many && (!ip.is_loopback() || self.base.ip().is_loopback())
    }

    /// Works out which pairs are needed. Gives a path that is not, if there is one.
    pub fn review(&mut self, members: &[Member]) -> Option<PathId> {
        self.does_any_work = members.iter().any(Member::is_up);
        for pair in &mut self.pairs {
            let open = members.iter().find(|it| it.is_open() && pair.is_path_of(it));
            if let Some(member) = open {
                (pair.far_end, pair.has_answered) = (member.far_end.or(pair.far_end), true);
                (pair.need, pair.last_try, pair.waited) = Default::default();
            } else {
                pair.need = need(members.iter(), pair.own_end, pair.far_end, pair.is_standby());
            }
        }
        let is_needless = |&id: &PathId| {
            let member = &members[id];
            let others =
                members.iter().enumerate().filter(|(other, it)| *other != id && it.is_up());
            match member.stage {
                Stage::Closed => false,
                Stage::Proving => !self.pairs.iter().any(|it| it.need > 0 && it.is_path_of(member)),
                Stage::Open => {
                    need(
                        others.map(|(_, it)| it),
                        member.own_end,
                        member.far_end,
                        member.is_standby(),
                    ) == 0
                }
            }
        };
        // One that is down goes before one that works, and a later one before an earlier.
        (0..members.len()).filter(is_needless).max_by_key(|&id| !members[id].is_up())
    }

    fn due(&self, pair: &Pair) -> Option<Time> {
        let again = |last| last + pair.interval(self.does_any_work);
        (pair.need > 0).then(|| pair.last_try.map_or(self.next_first_try, again))
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.pairs.iter().filter_map(|pair| self.due(pair)).min()
    }

    /// The most promising pair whose try is due.
    pub fn take_due(&mut self, now: Time, rtt: Duration) -> Option<Ends> {
        let is_due = |&index: &usize| self.due(&self.pairs[index]).is_some_and(|at| at <= now);
        let promise = |&index: &usize| {
            let pair = &self.pairs[index];
            (pair.need, pair.is_neighbour, pair.shared_bits)
        };
        let index = (0..self.pairs.len()).rev().filter(is_due).max_by_key(promise)?;
        let pair = &mut self.pairs[index];
        match pair.last_try {
            Some(_) => pair.waited = pair.waited.saturating_add(pair.interval(self.does_any_work)),
            None => self.next_first_try = now + rtt.clamp(STAGGER[0], STAGGER[1]),
        }
        pair.last_try = Some(now);
        Some(Ends { peer: pair.address, local: LocalEnd::on(pair.own_end.interface) })
    }
}

/// For how many of its two ends a path is needed beside these. A standby path cannot stand in for
/// one that is not.
fn need<'a>(
    members: impl Iterator<Item = &'a Member> + Clone,
    own_end: PathEnd,
    far_end: Option<PathEnd>,
    is_standby: bool,
) -> u8 {
    let open = || members.clone().filter(|it| it.is_open() && (is_standby || !it.is_standby()));
    let works = |own: PathEnd| open().any(|it| it.is_up() && it.own_end.interface == own.interface);
    // A path that is down still serves the far end, as long as the fault may be at ours.
    let is_served = |far: PathEnd| {
        let ends_there =
            |it: &&Member| it.far_end.is_some_and(|end| end.interface == far.interface);
        open().filter(ends_there).any(|it| it.is_up() || !works(it.own_end))
    };
    u8::from(!works(own_end)) + u8::from(far_end.is_some_and(|far| !is_served(far)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The wait after twenty unanswered tries of the only pair.
    fn wait_after_many_tries(finder: &mut Finder) -> Duration {
        finder.pair_up(&Interfaces::default());
        finder.pairs.truncate(1);
        finder.review(&[]);
        let mut now = Time::ZERO;
        for _ in 0..20 {
            now = finder.next_timer().unwrap();
            finder.take_due(now, Duration::ZERO).unwrap();
        }
        finder.next_timer().unwrap() - now
    }

    #[test]
    fn an_announced_address_is_no_stranger_once_the_server_has_moved_there() {
        let [first, second] = ["192.0.2.1:7", "198.51.100.1:7"].map(|it| it.parse().unwrap());
        let mut finder = Finder::new(Time::ZERO, first, Duration::ZERO);
        let addresses = vec![(PathEnd::default(), second)];
        finder.on_announced(AddressList { sequence: 1, addresses });
        assert!(wait_after_many_tries(&mut finder) > Duration::from_secs(3600));

        finder.on_moved(first, second);
        assert_eq!(wait_after_many_tries(&mut finder), LONGEST_IF_ANSWERED);
    }
}
