//! The live table: a row for each connection, and the latest events below.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::time::{Duration, Instant};

use console::{Alignment, pad_str, truncate_str};
use mockets::{StatusEvent, StatusLink};

use super::record::{self, Record};
use crate::text;

const MOST_ROWS: usize = 4096;
const MOST_EVENTS: usize = 5;
const LONGEST_NAME: usize = 64;
/// Reports in a row's history: a minute's worth.
const HISTORY: usize = 12;
/// Three reports are missing, so the program has probably died.
const STALE_AFTER: Duration = Duration::from_secs(16);
const FORGET_AFTER: Duration = Duration::from_secs(120);
const NOTABLE_SILENCE: Duration = Duration::from_secs(3);
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Each column's heading and side, and the order in which a narrow terminal loses it (0: never).
const COLUMNS: [(&str, Alignment, u8); 15] = [
    ("NAME", Alignment::Left, 0),
    ("PID", Alignment::Right, 2),
    ("PORT", Alignment::Right, 1),
    ("PEER", Alignment::Left, 0),
    ("STATE", Alignment::Left, 0),
    ("LIMIT", Alignment::Left, 0),
    ("RTT", Alignment::Right, 0),
    ("LOSS", Alignment::Right, 8),
    ("LINK", Alignment::Right, 6),
    ("OUT", Alignment::Right, 0),
    ("IN", Alignment::Right, 0),
    ("WIRE", Alignment::Right, 5),
    ("RESENT", Alignment::Right, 3),
    ("QUEUED", Alignment::Right, 4),
    ("HISTORY", Alignment::Left, 7),
];

/// Host, process, local port and peer.
type Key = (IpAddr, u32, u16, SocketAddrV4);

struct Row {
    name: String,
    state: String,
    updated: Instant,
    /// Bytes sent and received, and when they were counted.
    counted: Option<(Instant, [u32; 2])>,
    /// Bits a second out and in, oldest first.
    rates: VecDeque<[f64; 2]>,
    round_trip_ms: Option<f64>,
    resent_packets: u32,
    queued_bytes: u64,
    link: Option<StatusLink>,
}

pub struct Table {
    address: SocketAddr,
    rows: BTreeMap<Key, Row>,
    events: VecDeque<String>,
}

impl Table {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, rows: BTreeMap::new(), events: VecDeque::new() }
    }

    pub fn add(&mut self, now: Instant, record: Record) {
        let notice = &record.notice;
        let key = (record.host, notice.process_id, notice.local.port(), notice.remote);
        if self.rows.len() == MOST_ROWS && !self.rows.contains_key(&key) {
            let oldest = self.rows.iter().min_by_key(|(_, row)| row.updated).map(|(key, _)| *key);
            self.rows.retain(|key, _| Some(*key) != oldest);
        }
        let row = self.rows.entry(key).or_insert_with(|| Row::new(now));
        row.update(now, &record);
        if record.report().is_none() {
            let time = humantime::format_rfc3339_seconds(record.time);
            self.events.push_front(format!("{time} {:9} {} {}", record.event(), key.3, row.name));
            self.events.truncate(MOST_EVENTS);
        }
    }

    pub fn lines(&mut self, now: Instant, width: usize, height: usize) -> Vec<String> {
        self.rows.retain(|_, row| now - row.updated < FORGET_AFTER);
        let mut lines = vec![format!("Status datagrams on {}; Ctrl-C quits", self.address)];
        lines.push(String::new());
        if self.rows.is_empty() {
            lines.push("No connection is reporting. To make one, give its program".to_owned());
            lines.push(format!("the setting StatusNotificationAddress={}", self.address));
        } else {
            let mut rows: Vec<_> = self.rows.iter().collect();
            rows.sort_by_key(|(_, row)| row.has_ended() || now - row.updated > STALE_AFTER);
            let room = height.saturating_sub(lines.len() + self.events.len() + 3).max(1);
            let cells = rows.iter().take(room).map(|(key, row)| row.cells(now, key));
            let heading = COLUMNS.map(|(heading, ..)| heading.to_owned());
            lines.extend(lay_out(&[heading].into_iter().chain(cells).collect::<Vec<_>>(), width));
            if rows.len() > room {
                lines.push(format!("and {} more", rows.len() - room));
            }
        }
        lines.push(String::new());
        lines.extend(self.events.iter().cloned());
        lines.iter().take(height).map(|line| truncate_str(line, width, "").into_owned()).collect()
    }
}

fn lay_out(rows: &[[String; COLUMNS.len()]], width: usize) -> Vec<String> {
    let widest =
        |column: usize| rows.iter().map(|row| console::measure_text_width(&row[column])).max();
    let mut shown: Vec<(usize, usize)> =
        (0..COLUMNS.len()).map(|column| (column, widest(column).unwrap_or(0))).collect();
    for turn in 1..=COLUMNS.len() as u8 {
        if shown.iter().map(|(_, width)| width + 2).sum::<usize>() > width + 2 {
            shown.retain(|&(column, _)| COLUMNS[column].2 != turn);
        }
    }
    let line = |row: &[String; COLUMNS.len()]| {
        let pad = |&(column, width): &(usize, usize)| {
            pad_str(&row[column], width, COLUMNS[column].1, None)
        };
        shown.iter().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

impl Row {
    fn new(now: Instant) -> Self {
        Self {
            name: String::new(),
            state: String::new(),
            updated: now,
            counted: None,
            rates: VecDeque::new(),
            round_trip_ms: None,
            resent_packets: 0,
            queued_bytes: 0,
            link: None,
        }
    }

    fn has_ended(&self) -> bool {
        matches!(self.state.as_str(), "closed" | "failed")
    }

    fn update(&mut self, now: Instant, record: &Record) {
        let event = &record.notice.event;
        if matches!(event, StatusEvent::Connected | StatusEvent::Accepted) {
            *self = Self { counted: Some((now, [0, 0])), ..Self::new(now) };
        }
        self.updated = now;
        self.name = record::plain(&record.notice.identifier).chars().take(LONGEST_NAME).collect();
        self.state = match (event, record.silence()) {
            (StatusEvent::ConnectFailed | StatusEvent::Disconnected, _) => {
                record.event().to_owned()
            }
            _ if record.link().is_some_and(|it| it.radio_silence) => "radio silence".to_owned(),
            _ if record.link().is_some_and(|it| it.peer_radio_silence) => {
                "peer's silence".to_owned()
            }
            (_, Some(silence)) if silence >= NOTABLE_SILENCE => {
                format!("silent {}s", silence.as_secs())
            }
            _ => "open".to_owned(),
        };
        let Some(report) = record.report() else { return };
        self.round_trip_ms = record::round_trip_ms(report);
        self.link = report.link;
        self.resent_packets = report.retransmitted_packets;
        self.queued_bytes = record::sum(report.queues.map(|(bytes, _)| bytes));
        // The sent count includes what is still queued, which is no traffic yet.
        self.count(
            now,
            [report.sent_bytes.wrapping_sub(report.queues[0].0), report.received_bytes],
        );
    }

    fn count(&mut self, now: Instant, bytes: [u32; 2]) {
        let Some((then, before)) = self.counted.replace((now, bytes)) else { return };
        // A closing connection sends an extra report, too soon after the last to give a rate.
        let seconds = (now - then).as_secs_f64().max(1.0);
        // The counters wrap. IHMC's queue sizes include headers, so a small step back is no wrap.
        let grown =
            |way: usize| Some(bytes[way].wrapping_sub(before[way])).filter(|it| *it < 0xFF00_0000);
        self.rates.push_back([0, 1].map(|way| f64::from(grown(way).unwrap_or(0)) * 8.0 / seconds));
        if self.rates.len() > HISTORY {
            self.rates.pop_front();
        }
    }

    fn cells(&self, now: Instant, &(_, process, port, peer): &Key) -> [String; COLUMNS.len()] {
        let is_stale = !self.has_ended() && now - self.updated > STALE_AFTER;
        let latest = self.rates.back().filter(|_| !is_stale && !self.has_ended());
        let rate = |way: usize| latest.map_or_else(|| "-".to_owned(), |it| text::bit_rate(it[way]));
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
        let (link, is_live) = (self.link.as_ref(), !is_stale && !self.has_ended());
        let wire = link.map(|it| it.wire_bytes_sent.saturating_add(it.wire_bytes_received));
        [
            truncate_str(if self.name.is_empty() { "-" } else { &self.name }, 20, "…").into_owned(),
            process.to_string(),
            port.to_string(),
            peer.to_string(),
            if is_stale { "gone".to_owned() } else { self.state.clone() },
            or_dash(link.filter(|_| is_live).map(|it| text::limit(it.limited_by).to_owned())),
            text::milliseconds(self.round_trip_ms),
            text::percent(link.and_then(record::loss_percent)),
            or_dash(link.and_then(record::link_bps).map(|rate| text::bit_rate(rate as f64))),
            rate(0),
            rate(1),
            or_dash(wire.map(text::bytes)),
            self.resent_packets.to_string(),
            text::bytes(self.queued_bytes),
            self.history(),
        ]
    }

    /// Traffic both ways, against the row's own peak. Only an idle spell gets the lowest bar.
    fn history(&self) -> String {
        let totals = || self.rates.iter().map(|[out, into]| out + into);
        let peak = totals().fold(1.0, f64::max);
        totals().map(|total| BARS[(total / peak * 7.0).ceil() as usize]).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use mockets::{StatusNotice, StatusReport};

    use super::*;

    fn report(process_id: u32, sent_bytes: u32) -> Record {
        let mut notice = StatusNotice::decode(&[&[2][..], &[0; 19]].concat()).unwrap();
        let mut report = StatusReport::default();
        report.sent_bytes = sent_bytes;
        (notice.process_id, notice.event) = (process_id, StatusEvent::Report(report));
        Record { time: SystemTime::now(), host: [127, 0, 0, 1].into(), notice }
    }

    fn table() -> Table {
        Table::new(([127, 0, 0, 1], 1400).into())
    }

    #[test]
    fn rates_and_history_follow_a_counter_that_wraps() {
        let (mut table, start) = (table(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        for (seconds, bytes) in [(0, u32::MAX - 4999), (5, 5000), (10, 5000), (15, 10_000)] {
            table.add(at(seconds), report(1, bytes));
        }
        let row = &table.lines(at(15), 200, 24)[3];
        assert!(row.contains("8.0 kbit/s") && row.ends_with("█▁▅"), "{row}");
        assert!(table.lines(at(40), 200, 24)[3].contains("gone"));
        assert!(table.lines(at(200), 200, 24)[2].starts_with("No connection"));
    }

    #[test]
    fn any_number_of_connections_fits_the_memory_and_any_terminal() {
        let (mut table, now) = (table(), Instant::now());
        (0..MOST_ROWS as u32 + 10).for_each(|process| table.add(now, report(process, 0)));
        assert_eq!(table.rows.len(), MOST_ROWS);
        for (width, height) in [(0, 0), (1, 1), (40, 5), (80, 23)] {
            let lines = table.lines(now, width, height);
            assert!(lines.len() <= height && lines.iter().all(|it| it.chars().count() <= width));
        }
    }
}
