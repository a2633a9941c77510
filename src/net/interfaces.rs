//! The host's network interfaces.

#![allow(dead_code, reason = "for connections over several radios")]

use std::net::IpAddr;

use crate::{Error, ErrorKind, Result};

/// An interface as it was when it was listed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    /// An interface that is removed and added again keeps its name but gets a new index. A socket
    /// that was bound to the old one carries nothing from then on.
    pub index: u32,
    /// It is switched on and has a link.
    pub is_running: bool,
    /// Never empty. Link-local addresses are among them.
    pub addresses: Vec<IpAddr>,
}

/// The interfaces that have an IP address. It takes several system calls, so hold no lock.
pub fn interfaces() -> Result<Vec<Interface>> {
    let entries = if_addrs::get_if_addrs().map_err(|cause| {
        Error::new(ErrorKind::System, format!("cannot list the network interfaces: {cause}"))
    })?;
    let mut all: Vec<Interface> = Vec::new();
    for entry in entries {
        // An interface that has just been removed has no index.
        let Some(index) = entry.index else { continue };
        match all.iter_mut().find(|known| known.index == index) {
            Some(known) => known.addresses.push(entry.ip()),
            None => all.push(Interface {
                // Linux lists an address with its label, such as `eth0:1`.
                name: entry.name.split(':').next().unwrap_or_default().to_owned(),
                index,
                is_running: entry.is_oper_up(),
                addresses: vec![entry.ip()],
            }),
        }
    }
    Ok(all)
}
