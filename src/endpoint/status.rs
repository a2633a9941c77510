//! Sends status datagrams, if `StatusNotificationAddress` asks for them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4};
use std::process;
use std::time::{Duration, SystemTime};

use super::core::Core;
use crate::protocol::Connection;
use crate::time::Time;
use crate::wire::status::{StatusCounts, StatusEvent, StatusNotice, StatusReport};
use crate::{Backlog, MessageCounts, net};

const REPORT_INTERVAL: Duration = Duration::from_secs(5);

impl Core {
    pub fn status_timer(&self) -> Option<Time> {
        let is_open = self.connection.is_some() && self.attempt.is_none() && self.ended.is_none();
        (is_open && self.config.status_address.is_some()).then_some(self.next_status_report)
    }

    pub fn run_status_timer(&mut self, now: Time) {
        if self.status_timer().is_some_and(|due| due <= now) {
            self.next_status_report = now + REPORT_INTERVAL;
            self.send_status_report();
        }
    }

    /// Tells the monitor how the connection came to be, or that it did not.
    pub fn report_opening(&mut self, event: StatusEvent) {
        self.next_status_report = net::now() + REPORT_INTERVAL;
        self.send_status(|_| event);
    }

    /// Call it before the end is recorded.
    pub fn report_end(&mut self) {
        if self.attempt.is_some() {
            self.report_opening(StatusEvent::ConnectFailed);
        } else {
            self.send_status_report();
            self.send_status(|_| StatusEvent::Disconnected);
        }
    }

    fn send_status_report(&self) {
        self.send_status(|connection| StatusEvent::Report(report(connection)));
    }

    fn send_status(&self, event: impl FnOnce(&Connection) -> StatusEvent) {
        let (Some(monitor), Some(connection)) = (self.config.status_address, &self.connection)
        else {
            return;
        };
        let mut local = ipv4(self.local_address());
        local.set_ip(self.config.reported_address.unwrap_or(*local.ip()));
        let notice = StatusNotice {
            process_id: process::id(),
            identifier: self.identifier.clone().unwrap_or_default(),
            local,
            remote: ipv4(Some(connection.peer())),
            event: event(connection),
        };
        send(&notice.encode(), monitor);
    }
}

/// Notices are rare, so each gets a socket and no connection keeps a second descriptor.
fn send(datagram: &[u8], monitor: SocketAddr) {
    let any: IpAddr =
        if monitor.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let sent = std::net::UdpSocket::bind((any, 0)).and_then(|socket| {
        socket.set_nonblocking(true)?;
        socket.send_to(datagram, monitor)
    });
    if let Err(cause) = sent {
        log::debug!("cannot send a status datagram to {monitor}: {cause}");
    }
}

fn ipv4(address: Option<SocketAddr>) -> SocketAddrV4 {
    match address {
        Some(SocketAddr::V4(address)) => address,
        other => SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, other.map_or(0, |it| it.port())),
    }
}

fn report(connection: &Connection) -> StatusReport {
    let (stats, health) = (connection.stats(), connection.health(net::now()));
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let queue = |backlog: Backlog| (backlog.bytes as u32, backlog.messages as u32);
    StatusReport {
        last_contact_ms: since_1970.saturating_sub(health.silence).as_millis() as i64,
        sent_bytes: stats.sent_bytes as u32,
        sent_packets: stats.sent_packets as u32,
        retransmitted_packets: stats.retransmitted_packets as u32,
        received_bytes: stats.received_bytes as u32,
        received_packets: stats.received_packets as u32,
        duplicate_packets: stats.duplicate_packets as u32,
        no_room_packets: stats.no_room_packets as u32,
        incomplete_packets: stats.incomplete_packets as u32,
        round_trip_ms: health.round_trip.map_or(-1.0, |time| time.as_secs_f32() * 1e3),
        queues: [stats.unsent, stats.unacknowledged_sequenced, stats.unacknowledged_unsequenced]
            .map(queue),
        messages: counts(&stats.messages),
        tags: connection.tag_counts().iter().map(|(&tag, each)| (tag, counts(each))).collect(),
    }
}

fn counts(counts: &MessageCounts) -> StatusCounts {
    StatusCounts {
        sent: counts.sent.map(|count| count as u32),
        received: counts.received.map(|count| count as u32),
        cancelled_packets: counts.cancelled_packets as u32,
    }
}
