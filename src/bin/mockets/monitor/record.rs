//! One status datagram as a line of a log. Anyone can send one, so its identifier is never trusted.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use mockets::{StatusEvent, StatusLink, StatusNotice, StatusReport};
use serde_json::Value;

use crate::text;

type Column<T> = (&'static str, fn(&T) -> Value);

const COLUMNS: [Column<Record>; 7] = [
    ("time", |it| humantime::format_rfc3339_millis(it.time).to_string().into()),
    ("event", |it| it.event().into()),
    ("host", |it| it.host.to_string().into()),
    ("pid", |it| it.notice.process_id.into()),
    ("identifier", |it| it.notice.identifier.as_str().into()),
    ("local", |it| it.notice.local.to_string().into()),
    ("remote", |it| it.notice.remote.to_string().into()),
];

const REPORT_COLUMNS: [Column<StatusReport>; 15] = [
    ("last_contact_ms", |it| it.last_contact_ms.into()),
    ("round_trip_ms", |it| round_trip_ms(it).into()),
    ("sent_bytes", |it| it.sent_bytes.into()),
    ("sent_packets", |it| it.sent_packets.into()),
    ("sent_messages", |it| sum(it.messages.sent).into()),
    ("retransmitted_packets", |it| it.retransmitted_packets.into()),
    ("cancelled_packets", |it| it.messages.cancelled_packets.into()),
    ("received_bytes", |it| it.received_bytes.into()),
    ("received_packets", |it| it.received_packets.into()),
    ("received_messages", |it| sum(it.messages.received).into()),
    ("duplicate_packets", |it| it.duplicate_packets.into()),
    ("no_room_packets", |it| it.no_room_packets.into()),
    ("incomplete_packets", |it| it.incomplete_packets.into()),
    ("unsent_bytes", |it| it.queues[0].0.into()),
    ("unacknowledged_bytes", |it| sum([it.queues[1].0, it.queues[2].0]).into()),
];

const LINK_COLUMNS: [Column<StatusLink>; 7] = [
    ("limited_by", |it| text::limit(it.limited_by).into()),
    ("loss_percent", |it| loss_percent(it).into()),
    ("link_bps", |it| link_bps(it).into()),
    ("wire_bytes_sent", |it| it.wire_bytes_sent.into()),
    ("wire_bytes_received", |it| it.wire_bytes_received.into()),
    ("radio_silence", |it| it.radio_silence.into()),
    ("peer_radio_silence", |it| it.peer_radio_silence.into()),
];

pub struct Record {
    pub time: SystemTime,
    /// Where the datagram came from.
    pub host: IpAddr,
    pub notice: StatusNotice,
}

impl Record {
    pub fn event(&self) -> &'static str {
        match self.notice.event {
            StatusEvent::ConnectFailed => "failed",
            StatusEvent::Connected => "connected",
            StatusEvent::Accepted => "accepted",
            StatusEvent::Report(_) => "report",
            StatusEvent::Disconnected => "closed",
            StatusEvent::Restored => "restored",
            _ => "other",
        }
    }

    pub fn report(&self) -> Option<&StatusReport> {
        if let StatusEvent::Report(report) = &self.notice.event { Some(report) } else { None }
    }

    pub fn link(&self) -> Option<&StatusLink> {
        self.report()?.link.as_ref()
    }

    /// How long the peer had not been heard when this was reported.
    pub fn silence(&self) -> Option<Duration> {
        let contact = Duration::from_millis(self.report()?.last_contact_ms.try_into().ok()?);
        let now = self.time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        now.checked_sub(contact).filter(|_| !contact.is_zero())
    }

    /// Every column, with nulls where the event has no figures. The link's come last, and only
    /// if they were reported.
    fn values(&self) -> impl Iterator<Item = (&'static str, Value)> {
        let figures =
            REPORT_COLUMNS.map(|(name, get)| (name, self.report().map_or(Value::Null, get)));
        let link = self.link().map(|link| LINK_COLUMNS.map(|(name, get)| (name, get(link))));
        let link = link.into_iter().flatten();
        COLUMNS.map(|(name, get)| (name, get(self))).into_iter().chain(figures).chain(link)
    }

    pub fn line(&self) -> String {
        let known = self.values().filter(|(_, value)| !value.is_null());
        let words = known.map(|(name, value)| match value {
            Value::String(text) if name == "identifier" => format!("{name}={text:?}"),
            Value::String(text) => format!("{name}={text}"),
            number => format!("{name}={number}"),
        });
        words.collect::<Vec<_>>().join(" ")
    }

    /// In ASCII, since JSON lets some controls through that terminals obey.
    pub fn json(&self) -> String {
        let members: Vec<String> =
            self.values().map(|(name, value)| format!("\"{name}\":{value}")).collect();
        let escape = |unit: u16| match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => char::from(byte).to_string(),
            _ => format!("\\u{unit:04x}"),
        };
        format!("{{{}}}", members.join(",")).encode_utf16().map(escape).collect()
    }

    pub fn csv_heading() -> String {
        [
            &COLUMNS.map(|(name, _)| name)[..],
            &REPORT_COLUMNS.map(|(name, _)| name),
            &LINK_COLUMNS.map(|(name, _)| name),
        ]
        .concat()
        .join(",")
    }

    pub fn csv(&self) -> String {
        let cells = self.values().map(|(name, value)| match value {
            Value::String(text) if name == "identifier" => spreadsheet_cell(&text),
            Value::String(text) => text,
            Value::Null => String::new(),
            number => number.to_string(),
        });
        let mut cells: Vec<_> = cells.collect();
        cells.resize(COLUMNS.len() + REPORT_COLUMNS.len() + LINK_COLUMNS.len(), String::new());
        cells.join(",")
    }
}

pub fn round_trip_ms(report: &StatusReport) -> Option<f64> {
    let time = f64::from(report.round_trip_ms);
    (time.is_finite() && time >= 0.0).then(|| (time * 1e3).round() / 1e3)
}

pub fn loss_percent(link: &StatusLink) -> Option<f64> {
    (0.0..=1.0).contains(&link.loss).then(|| (f64::from(link.loss) * 1e4).round() / 100.0)
}

pub fn link_bps(link: &StatusLink) -> Option<u64> {
    link.rate.map(|bytes| bytes.saturating_mul(8))
}

pub fn sum<const N: usize>(counts: [u32; N]) -> u64 {
    counts.into_iter().map(u64::from).sum()
}

/// Spells out what a terminal would obey or hide: controls, and marks that reorder text.
pub fn plain(text: &str) -> String {
    text.escape_debug().to_string().replace("\\\"", "\"").replace("\\'", "'")
}

/// An apostrophe keeps a spreadsheet from reading a formula, a number or a date. Some split cells
/// at semicolons whatever the quotes say, so each part gets its own.
fn spreadsheet_cell(text: &str) -> String {
    let as_text = |part: &str| match part.chars().next() {
        Some(first) if !first.is_alphabetic() => format!("'{part}"),
        _ => part.to_owned(),
    };
    let parts: Vec<String> = plain(text).split(';').map(as_text).collect();
    format!("\"{}\"", parts.join(";").replace('"', "\"\""))
}
