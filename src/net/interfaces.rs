//! The host's network interfaces.

use std::sync::Mutex;
use std::time::Duration;

use if_addrs::IfAddr;

use crate::interface::{Interface, InterfaceName};
use crate::time::Time;

/// Listing takes several system calls, so a hub's connections share one listing for this long.
const FRESH: Duration = Duration::from_millis(250);

/// Those of these interfaces that are present with an IP address. `None` if the system will not tell.
pub fn find_interfaces(now: Time, names: &[InterfaceName]) -> Option<Vec<Interface>> {
    static LISTING: Mutex<(Time, Vec<if_addrs::Interface>)> = Mutex::new((Time::ZERO, Vec::new()));
    // Nobody waits for the lock, since a fork may have left it locked for good.
    let (mut shared, mut own) = (LISTING.try_lock(), Default::default());
    let (stale_at, entries) = shared.as_deref_mut().unwrap_or(&mut own);
    if *stale_at <= now {
        let report = |cause: &_| log::warn!("cannot list the network interfaces: {cause}");
        (*entries, *stale_at) = (if_addrs::get_if_addrs().inspect_err(report).ok()?, now + FRESH);
    }
    let find = |InterfaceName { name, is_standby }: &InterfaceName| {
        // Linux lists an address with its label, such as `eth0:1`.
        let own = || entries.iter().filter(|entry| entry.name.split(':').next() == Some(name));
        let with_prefix = |entry: &if_addrs::Interface| match &entry.addr {
            IfAddr::V4(address) => (entry.ip(), address.prefixlen),
            IfAddr::V6(address) => (entry.ip(), address.prefixlen),
        };
        Some(Interface {
            name: name.clone(),
            index: own().next()?.index?,
            is_running: own().any(if_addrs::Interface::is_oper_up),
            is_standby: *is_standby,
            addresses: own().map(with_prefix).collect(),
        })
    };
    Some(names.iter().filter_map(find).collect())
}
