//! Sends status datagrams, if `StatusNotificationAddress` asks for them.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::{Duration, SystemTime};
use std::{io, process};

use crate::config::Config;
use crate::net::{ReceiveBatch, UdpSocket};
use crate::protocol::Connection;
use crate::time::{Time, earliest};
use crate::wire::status::{StatusCounts, StatusEvent, StatusLink, StatusNotice, StatusReport};
use crate::{Backlog, MessageCounts};

const REPORT_INTERVAL: Duration = Duration::from_secs(5);
/// How long a socket stays open for the monitor's answer.
const ANSWER_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct StatusReporter {
    identifier: Option<String>,
    next_report: Time,
    /// The last notice's socket, and when it is closed.
    awaiting_answer: Option<(UdpSocket, Time)>,
    is_link_wanted: bool,
}

impl StatusReporter {
    pub fn identifier(&self) -> Option<&str> {
        self.identifier.as_deref()
    }

    pub fn set_identifier(&mut self, identifier: Option<&str>) {
        self.identifier = identifier.map(str::to_owned);
    }

    pub fn next_timer(&self, config: &Config) -> Option<Time> {
        let closing = self.awaiting_answer.as_ref().map(|(_, at)| *at);
        earliest([config.status_address.and(Some(self.next_report)), closing])
    }

    /// Tells whether a report is due.
    pub fn on_timer(&mut self, now: Time, config: &Config) -> bool {
        if self.awaiting_answer.as_ref().is_some_and(|(_, at)| *at <= now) {
            self.take_answer();
        }
        config.status_address.is_some() && self.next_report <= now
    }

    fn take_answer(&mut self) {
        let Some((socket, _)) = self.awaiting_answer.take() else { return };
        let mut batch = ReceiveBatch::with_slots(1);
        self.is_link_wanted |= socket.try_receive(&mut batch).is_ok()
            && batch.iter().any(|answer| answer.bytes == StatusLink::REQUEST);
    }

    /// Any notice also puts the next report off. Notices are rare, so each gets a socket and no
    /// connection keeps a second descriptor.
    pub fn send(
        &mut self,
        now: Time,
        config: &Config,
        (local, peer): (Option<SocketAddr>, SocketAddr),
        mut event: StatusEvent,
    ) {
        self.take_answer();
        self.next_report = now + REPORT_INTERVAL;
        let may_reach = |it: &SocketAddr| !config.settings.radio_silence || it.ip().is_loopback();
        let Some(monitor) = config.status_address.filter(may_reach) else { return };
        if let StatusEvent::Report(report) = &mut event {
            report.link.take_if(|_| !self.is_link_wanted);
        }
        let is_last = matches!(event, StatusEvent::ConnectFailed | StatusEvent::Disconnected);
        let mut local = ipv4(local);
        local.set_ip(config.reported_address.unwrap_or(*local.ip()));
        let (process_id, identifier) = (process::id(), self.identifier.clone().unwrap_or_default());
        let notice =
            StatusNotice { process_id, identifier, local, remote: ipv4(Some(peer)), event };
        let socket = UdpSocket::bind_to_reach(monitor).map_err(io::Error::other);
        match socket.and_then(|it| it.send_to(&notice.encode(), monitor).map(|()| it)) {
            Ok(_) if is_last || self.is_link_wanted => {}
            Ok(socket) => self.awaiting_answer = Some((socket, now + ANSWER_TIME)),
            Err(cause) => log::debug!("cannot send a status datagram to {monitor}: {cause}"),
        }
    }
}

fn ipv4(address: Option<SocketAddr>) -> SocketAddrV4 {
    match address {
        Some(SocketAddr::V4(address)) => address,
        other => SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, other.map_or(0, |it| it.port())),
    }
}

pub fn report(now: Time, connection: &Connection, config: &Config) -> StatusReport {
    let (stats, health) = (connection.stats(), connection.health(now));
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
        link: Some(StatusLink {
            limited_by: health.limited_by,
            radio_silence: config.settings.radio_silence,
            peer_radio_silence: health.peer_radio_silence,
            loss: health.loss as f32,
            rate: health.rate,
            wire_bytes_sent: stats.wire_bytes_sent,
            wire_bytes_received: stats.wire_bytes_received,
        }),
    }
}

fn counts(counts: &MessageCounts) -> StatusCounts {
    StatusCounts {
        sent: counts.sent.map(|count| count as u32),
        received: counts.received.map(|count| count as u32),
        cancelled_packets: counts.cancelled_packets as u32,
    }
}
