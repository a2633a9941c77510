//! Network interfaces, and the two ends that a datagram travels between.

use std::net::{IpAddr, SocketAddr};

/// In place of an interface's index: the host's routes choose.
pub const ANY_INTERFACE: u32 = 0;
/// In place of an interface's index: none that may be used is there, so nothing can leave.
pub const NO_INTERFACE: u32 = i32::MAX as u32;

/// An entry of the `Interfaces` key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceName {
    pub name: String,
    pub is_standby: bool,
}

pub fn is_ipv6_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// An interface as it was when it was listed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    /// An interface that is removed and added again keeps its name but gets a new index.
    pub index: u32,
    /// It is switched on and has a link.
    pub is_running: bool,
    /// It carries data only while no other works.
    pub is_standby: bool,
    /// Each with the length of its subnet's prefix.
    pub addresses: Vec<(IpAddr, u8)>,
}

impl Interface {
    /// The most leading bits that one of its addresses shares with `peer`, and whether that makes
    /// them neighbours on one subnet. `None` if it has no address of that family and scope.
    pub fn affinity(&self, peer: IpAddr) -> Option<(u32, bool)> {
        let compare = |&(own, prefix): &(IpAddr, u8)| {
            let shared = match (own, peer) {
                _ if is_ipv6_link_local(own) != is_ipv6_link_local(peer) => return None,
                (IpAddr::V4(own), IpAddr::V4(peer)) => {
                    (own.to_bits() ^ peer.to_bits()).leading_zeros()
                }
                (IpAddr::V6(own), IpAddr::V6(peer)) => {
                    (own.to_bits() ^ peer.to_bits()).leading_zeros()
                }
                _ => return None,
            };
            Some((shared, shared >= prefix.into()))
        };
        self.addresses.iter().filter_map(compare).max_by_key(|&(shared, near)| (near, shared))
    }

    /// The end to send from. Linux holds an IPv6 datagram to its interface only if the source is
    /// left to it, so that is done where it has no other address to choose.
    pub fn departure(&self, local: LocalEnd) -> LocalEnd {
        let Some(source @ IpAddr::V6(_)) = local.address else { return local };
        let is_choice = |ip: &IpAddr| ip.is_ipv6() && !is_ipv6_link_local(*ip);
        let choices = self.addresses.iter().map(|&(ip, _)| ip).filter(is_choice);
        if choices.eq([source]) { LocalEnd::on(self.index) } else { local }
    }
}

/// This host's end of a datagram's way. The default leaves both to the host's routes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LocalEnd {
    pub interface: u32,
    pub address: Option<IpAddr>,
}

impl LocalEnd {
    pub fn on(interface: u32) -> Self {
        Self { interface, address: None }
    }

    pub fn at(address: Option<IpAddr>) -> Self {
        Self { interface: ANY_INTERFACE, address }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    pub peer: SocketAddr,
    pub local: LocalEnd,
}

impl From<SocketAddr> for Ends {
    fn from(peer: SocketAddr) -> Self {
        Self { peer, local: LocalEnd::default() }
    }
}
