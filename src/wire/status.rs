//! Status datagrams: what a connection tells a monitor about itself.
//!
//! The layout is IHMC's, and `include/MocketStatus.h` states it: packed, with addresses in network
//! byte order and everything else in the sender's. For a monitor that asks, our reports add a
//! [`StatusLink`] after the end mark.

use std::net::{Ipv4Addr, SocketAddrV4};

use crate::stats::Limit;

const END: u8 = 1;
const OVERALL_COUNTS: u8 = 2;
const TAG_COUNTS: u8 = 3;
const LINK: u8 = 0x80;
/// In the order of their codes.
const LIMITS: [Limit; 5] =
    [Limit::Application, Limit::Link, Limit::PeerWindow, Limit::RateLimit, Limit::Outage];

/// The most that UDP carries over IPv4.
const LARGEST_DATAGRAM: usize = 65_507;
const LONGEST_IDENTIFIER: usize = 32_768;
const COUNTS_RECORD_SIZE: usize = 39;
const LINK_RECORD_SIZE: usize = 31;

/// One status datagram.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StatusNotice {
    /// The sending process.
    pub process_id: u32,
    /// The connection's identifier; empty if it has none.
    pub identifier: String,
    /// The sender's end. The format has no room for an IPv6 address, which reads as 0.0.0.0.
    pub local: SocketAddrV4,
    /// The peer's end, likewise.
    pub remote: SocketAddrV4,
    /// What happened.
    pub event: StatusEvent,
}

/// What a [`StatusNotice`] reports.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum StatusEvent {
    /// A connect failed.
    ConnectFailed,
    /// A connect succeeded.
    Connected,
    /// A listener made the connection.
    Accepted,
    /// Sent every five seconds, and before [`Self::Disconnected`].
    Report(StatusReport),
    /// The connection ended.
    Disconnected,
    /// The connection was resumed after a suspension.
    Restored,
}

/// A connection's counters, named as in [`Stats`](crate::Stats). They wrap at 32 bits.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StatusReport {
    /// When the peer was last heard, in milliseconds since 1970.
    pub last_contact_ms: i64,
    /// Payload bytes accepted for sending.
    pub sent_bytes: u32,
    /// Packets sent.
    pub sent_packets: u32,
    /// Packets that carried data again.
    pub retransmitted_packets: u32,
    /// Payload bytes received.
    pub received_bytes: u32,
    /// Packets received.
    pub received_packets: u32,
    /// Packets dropped because they had arrived before.
    pub duplicate_packets: u32,
    /// Packets dropped for want of receive memory.
    pub no_room_packets: u32,
    /// Packets dropped because their message could not be completed.
    pub incomplete_packets: u32,
    /// The smoothed round trip; -1 until one is measured.
    pub round_trip_ms: f32,
    /// Bytes and queue entries that are unsent, then unacknowledged on the reliable sequenced
    /// flow, then on the reliable unsequenced one.
    pub queues: [(u32, u32); 3],
    /// Messages of all tags.
    pub messages: StatusCounts,
    /// Messages of each tag in use, for as many tags as fit in a datagram.
    pub tags: Vec<(u16, StatusCounts)>,
    /// Present once the monitor has sent [`StatusLink::REQUEST`], but never from IHMC's library.
    pub link: Option<StatusLink>,
}

/// What a connection knows of its link, named as in [`Health`](crate::Health).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StatusLink {
    /// What limits the sender.
    pub limited_by: Limit,
    /// Whether the sender keeps radio silence.
    pub radio_silence: bool,
    /// Whether its peer does.
    pub peer_radio_silence: bool,
    /// The share of recent packets that were lost.
    pub loss: f32,
    /// Bytes a second, once measured.
    pub rate: Option<u64>,
    /// All bytes put on the link, IP and UDP headers included.
    pub wire_bytes_sent: u64,
    /// All bytes that came from the peer, likewise.
    pub wire_bytes_received: u64,
}

impl StatusLink {
    /// The datagram with which a monitor asks for these figures. It sends it back, within a
    /// second, to the source of any status datagram of the connection.
    pub const REQUEST: &[u8] = &[LINK];
}

/// [`MessageCounts`](crate::MessageCounts) as a monitor gets them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StatusCounts {
    /// Accepted for sending, indexed by `Flow as usize`.
    pub sent: [u32; 4],
    /// Received, indexed likewise.
    pub received: [u32; 4],
    /// Packets that `cancel` and `replace` removed.
    pub cancelled_packets: u32,
}

impl StatusNotice {
    /// Reads a datagram that a machine of the same byte order sent. `None` if it is anything else.
    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let mut input = Input(datagram);
        let [kind] = input.array()?;
        let process_id = input.u32()?;
        let length = input.u16()?;
        let identifier = String::from_utf8_lossy(input.bytes(length.into())?).into_owned();
        let [0] = input.array()? else { return None };
        let (local, remote) = (input.address()?, input.address()?);
        let event = match kind {
            1 => StatusEvent::ConnectFailed,
            2 => StatusEvent::Connected,
            3 => StatusEvent::Accepted,
            4 => StatusEvent::Report(input.report()?),
            5 => StatusEvent::Disconnected,
            6 => StatusEvent::Restored,
            _ => return None,
        };
        Some(Self { process_id, identifier, local, remote, event })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = vec![match self.event {
            StatusEvent::ConnectFailed => 1,
            StatusEvent::Connected => 2,
            StatusEvent::Accepted => 3,
            StatusEvent::Report(_) => 4,
            StatusEvent::Disconnected => 5,
            StatusEvent::Restored => 6,
        }];
        let identifier = self.identifier.as_bytes();
        let identifier = &identifier[..identifier.len().min(LONGEST_IDENTIFIER)];
        out.extend(self.process_id.to_ne_bytes());
        out.extend((identifier.len() as u16).to_ne_bytes());
        out.extend(identifier);
        out.push(0);
        for address in [self.local, self.remote] {
            out.extend(address.ip().octets());
            out.extend(address.port().to_ne_bytes());
        }
        if let StatusEvent::Report(report) = &self.event {
            put_report(&mut out, report);
        }
        out
    }
}

fn put_words(out: &mut Vec<u8>, words: &[u32]) {
    out.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
}

fn put_report(out: &mut Vec<u8>, report: &StatusReport) {
    out.extend(report.last_contact_ms.to_ne_bytes());
    put_words(out, &[report.sent_bytes, report.sent_packets, report.retransmitted_packets]);
    put_words(out, &[report.received_bytes, report.received_packets]);
    put_words(out, &[report.duplicate_packets, report.no_room_packets, report.incomplete_packets]);
    put_words(out, &[report.round_trip_ms.to_bits(), 0]);
    for (bytes, entries) in report.queues {
        put_words(out, &[bytes, entries]);
    }
    put_counts(out, OVERALL_COUNTS, 0, &report.messages);
    let last = 1 + report.link.map_or(0, |_| LINK_RECORD_SIZE);
    let tags_that_fit = (LARGEST_DATAGRAM - out.len() - last) / COUNTS_RECORD_SIZE;
    for (tag, counts) in report.tags.iter().take(tags_that_fit) {
        put_counts(out, TAG_COUNTS, *tag, counts);
    }
    out.push(END);
    report.link.iter().for_each(|link| put_link(out, link));
}

fn put_link(out: &mut Vec<u8>, link: &StatusLink) {
    let limit = LIMITS.iter().position(|&limit| limit == link.limited_by).unwrap_or(0);
    let silences = u8::from(link.radio_silence) | u8::from(link.peer_radio_silence) << 1;
    out.extend([LINK, limit as u8, silences]);
    put_words(out, &[link.loss.to_bits()]);
    let counts = [link.rate.unwrap_or(0), link.wire_bytes_sent, link.wire_bytes_received];
    out.extend(counts.into_iter().flat_map(u64::to_ne_bytes));
}

fn put_counts(out: &mut Vec<u8>, flag: u8, tag: u16, counts: &StatusCounts) {
    out.push(flag);
    out.extend(tag.to_ne_bytes());
    put_words(out, &counts.sent);
    put_words(out, &counts.received);
    put_words(out, &[counts.cancelled_packets]);
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_ne_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_ne_bytes)
    }

    fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_ne_bytes)
    }

    fn link(&mut self) -> Option<StatusLink> {
        let [LINK, limit, silences] = self.array()? else { return None };
        Some(StatusLink {
            limited_by: *LIMITS.get(usize::from(limit))?,
            radio_silence: silences & 1 != 0,
            peer_radio_silence: silences & 2 != 0,
            loss: f32::from_bits(self.u32()?),
            rate: Some(self.u64()?).filter(|&rate| rate > 0),
            wire_bytes_sent: self.u64()?,
            wire_bytes_received: self.u64()?,
        })
    }

    fn pair(&mut self) -> Option<(u32, u32)> {
        Some((self.u32()?, self.u32()?))
    }

    fn per_flow(&mut self) -> Option<[u32; 4]> {
        Some([self.u32()?, self.u32()?, self.u32()?, self.u32()?])
    }

    fn address(&mut self) -> Option<SocketAddrV4> {
        Some(SocketAddrV4::new(Ipv4Addr::from(self.array::<4>()?), self.u16()?))
    }

    fn counts(&mut self) -> Option<(u16, StatusCounts)> {
        let (tag, sent, received) = (self.u16()?, self.per_flow()?, self.per_flow()?);
        Some((tag, StatusCounts { sent, received, cancelled_packets: self.u32()? }))
    }

    fn report(&mut self) -> Option<StatusReport> {
        let mut report = StatusReport {
            last_contact_ms: i64::from_ne_bytes(self.array()?),
            sent_bytes: self.u32()?,
            sent_packets: self.u32()?,
            retransmitted_packets: self.u32()?,
            received_bytes: self.u32()?,
            received_packets: self.u32()?,
            duplicate_packets: self.u32()?,
            no_room_packets: self.u32()?,
            incomplete_packets: self.u32()?,
            round_trip_ms: f32::from_bits(self.u32()?),
            ..StatusReport::default()
        };
        let _always_zero = self.u32()?;
        report.queues = [self.pair()?, self.pair()?, self.pair()?];
        loop {
            match self.array()? {
                [OVERALL_COUNTS] => report.messages = self.counts()?.1,
                [TAG_COUNTS] => report.tags.push(self.counts()?),
                [END] => return Some(StatusReport { link: self.link(), ..report }),
                _ => return None,
            }
        }
    }
}

#[cfg(all(test, target_endian = "little"))]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Captured from IHMC's library, after two messages out (tags 7 and 9) and one in (tag 7).
    const CAPTURED_REPORT: &str = "\
        042f4a00000500726164696f007f000001591b7f0000015f812a1850aba20100000800000007000000000000\
        0002000000020000000000000000000000000000000000af4200000000000000000000000000000000000000\
        0000000000000000000200000100000000000000000000000100000000000000010000000000000000000000\
        0000000003070001000000000000000000000000000000000000000100000000000000000000000000000003\
        090000000000000000000000000001000000000000000000000000000000000000000000000001";

    fn bytes(hex: &str) -> Vec<u8> {
        (0..hex.len()).step_by(2).map(|i| u8::from_str_radix(&hex[i..i + 2], 16).unwrap()).collect()
    }

    fn captured() -> (StatusNotice, StatusReport) {
        let notice = StatusNotice::decode(&bytes(CAPTURED_REPORT)).unwrap();
        let StatusEvent::Report(report) = notice.event.clone() else { panic!("{notice:?}") };
        (notice, report)
    }

    #[test]
    fn a_captured_report_decodes_to_its_fields() {
        let (notice, report) = captured();
        assert_eq!((notice.process_id, notice.identifier.as_str()), (0x4a2f, "radio"));
        assert_eq!(notice.local.to_string(), "127.0.0.1:7001");
        assert_eq!((report.sent_bytes, report.received_bytes, report.round_trip_ms), (8, 2, 87.5));
        assert_eq!((report.messages.sent, report.messages.received), ([1, 0, 0, 1], [0, 1, 0, 0]));
        let sent: Vec<_> = report.tags.iter().map(|(tag, counts)| (*tag, counts.sent)).collect();
        assert_eq!(sent, [(7, [1, 0, 0, 0]), (9, [0, 0, 0, 1])]);
    }

    #[test]
    fn captured_datagrams_encode_to_the_same_bytes() {
        for (hex, event) in [
            ("022f4a00000500726164696f007f000001591b7f0000015f81", StatusEvent::Connected),
            ("032f4a00000000007f0000015f817f000001591b", StatusEvent::Accepted),
            ("052f4a00000000007f0000015f817f000001591b", StatusEvent::Disconnected),
            (CAPTURED_REPORT, captured().0.event),
        ] {
            let notice = StatusNotice::decode(&bytes(hex)).unwrap();
            assert_eq!(notice.event, event);
            assert_eq!(notice.encode(), bytes(hex));
        }
    }

    #[test]
    fn the_link_follows_all_that_ihmcs_monitor_reads() {
        let (mut notice, mut report) = captured();
        let link = StatusLink { limited_by: Limit::Outage, rate: Some(8000), ..Default::default() };
        report.link = Some(StatusLink { peer_radio_silence: true, wire_bytes_sent: 9, ..link });
        notice.event = StatusEvent::Report(report);
        let datagram = notice.encode();
        let added = datagram.strip_prefix(bytes(CAPTURED_REPORT).as_slice());
        assert_eq!(added.map(<[u8]>::len), Some(LINK_RECORD_SIZE));
        assert_eq!(StatusNotice::decode(&datagram), Some(notice));
    }

    #[test]
    fn every_truncation_is_refused() {
        let whole = bytes(CAPTURED_REPORT);
        assert!((0..whole.len()).all(|cut| StatusNotice::decode(&whole[..cut]).is_none()));
    }

    #[test]
    fn any_identifier_and_any_number_of_tags_fit_in_a_datagram() {
        let (mut notice, mut report) = captured();
        report.tags = (1..=u16::MAX).map(|tag| (tag, report.messages)).collect();
        report.link = Some(StatusLink::default());
        notice.event = StatusEvent::Report(report);
        notice.identifier = "x".repeat(100_000);
        let datagram = notice.encode();
        assert!(
            (LARGEST_DATAGRAM - COUNTS_RECORD_SIZE..=LARGEST_DATAGRAM).contains(&datagram.len())
        );
        assert!(StatusNotice::decode(&datagram).is_some());
    }

    proptest! {
        #[test]
        fn a_damaged_report_is_refused_or_encodes_again(at in 0..215usize, value: u8) {
            let mut datagram = bytes(CAPTURED_REPORT);
            datagram[at] = value;
            if let Some(notice) = StatusNotice::decode(&datagram) {
                prop_assert!(StatusNotice::decode(&notice.encode()).is_some());
            }
        }
    }
}
