//! Follows the interfaces that the `Interfaces` key names, as they come, go and change address.

use std::time::Duration;

use crate::config::Config;
use crate::endpoint::socket::Socket;
use crate::net;
use crate::protocol::Connection;
use crate::time::Time;

/// A path that fails or returns shows that by itself. Only a new interface has to wait for this.
const INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct InterfaceWatch {
    next_look: Option<Time>,
    /// Whether some are named, and none of them is there.
    are_all_absent: bool,
    /// Each is logged once, since its name may be mistyped.
    absent: Vec<String>,
}

impl InterfaceWatch {
    pub fn next_timer(&self) -> Option<Time> {
        self.next_look
    }

    pub fn are_all_absent(&self) -> bool {
        self.are_all_absent
    }

    /// Tells the connection how they are now. A carrier has no interfaces.
    pub fn update(
        &mut self,
        now: Time,
        connection: &mut Connection,
        config: &Config,
        socket: &Socket,
    ) {
        self.next_look = None;
        let Some(socket) = socket.udp() else { return };
        let Some(names) = &config.interfaces else {
            self.are_all_absent = false;
            return connection.set_interfaces(now, None, socket.local_address());
        };
        socket.report_destinations();
        self.next_look = Some(now + INTERVAL);
        if let Some(named) = net::find_interfaces(now, names) {
            self.are_all_absent = named.is_empty();
            let is_absent = |name: &&String| named.iter().all(|it| it.name != **name);
            let absent: Vec<_> =
                names.iter().map(|it| &it.name).filter(is_absent).cloned().collect();
            for name in absent.iter().filter(|name| !self.absent.contains(name)) {
                log::info!("interface {name} is not there, or has no address");
            }
            self.absent = absent;
            connection.set_interfaces(now, Some(&named), socket.local_address());
        }
    }
}
