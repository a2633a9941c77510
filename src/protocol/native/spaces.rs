//! What the native framing keeps for each path: a space of packet numbers (RFC 9000, section 12.3),
//! with its sender and its arrivals. Data and acknowledgements cross between paths here.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use super::arrivals::Arrivals;
use super::compression::Compressor;
use super::envelope::Envelope;
use super::repair::Decoder;
use super::sender::{Sender, Turn};
use crate::protocol::inbox::Inbox;
use crate::protocol::outbox::{Outbox, Span};
use crate::protocol::partial::Rejection;
use crate::protocol::path::Keep;
use crate::protocol::paths::{Duty, Paths};
use crate::protocol::timing::overtaking_time;
use crate::settings::Settings;
use crate::time::{Time, earliest};
use crate::wire::native::{Ack, PathId};

/// Beyond its path's round trip, no packet is taken to be later than this.
const LONGEST_OVERTAKING: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Space {
    pub sender: Sender,
    pub arrivals: Arrivals,
    pub decoder: Decoder,
    /// The packet that the peer's keep-alive interval was last taken from.
    pub keep_alive_number: u64,
}

/// The packet that the peer's window was last taken from.
#[derive(Clone, Copy, Debug, Default)]
struct WindowNews {
    path: PathId,
    number: u64,
    /// When it left, in microseconds of the peer's clock.
    sent: u32,
    arrived: Time,
}

#[derive(Debug, Default)]
pub struct Spaces {
    /// By path id.
    all: Vec<Space>,
    may_repair: bool,
    repair_percent: u8,
    ack_delay: Option<Duration>,
    /// The frames that each path has to tell the peer.
    announcement: Vec<u8>,
    window_news: WindowNews,
    pub compressor: Compressor,
    peer_silence: Option<PeerSilence>,
}

/// The peer keeps radio silence.
#[derive(Clone, Copy, Debug)]
struct PeerSilence {
    since: Time,
    /// A bit for each path that has brought its notice.
    noticed_on: u8,
    /// The one path that sends meanwhile. Nothing would tell how to share the work among several.
    path: PathId,
}

impl Spaces {
    pub fn new(now: Time, may_repair: bool, envelope: &Envelope) -> Self {
        let mut spaces = Self { may_repair, ..Self::default() };
        spaces.make_room_for(now, 0, envelope);
        spaces
    }

    pub fn make_room_for(&mut self, now: Time, id: PathId, envelope: &Envelope) {
        for id in self.all.len()..=id {
            let (mut sender, mut arrivals) =
                (Sender::new(now, id, self.may_repair), Arrivals::default());
            sender.set_repair_percent(self.repair_percent);
            sender.announce(&self.announcement, envelope);
            arrivals.set_longest_delay(self.ack_delay);
            self.all.push(Space {
                sender,
                arrivals,
                decoder: Decoder::default(),
                keep_alive_number: 0,
            });
        }
    }

    pub fn configure(&mut self, settings: &Settings, may_compress: bool) {
        self.compressor
            .configure(settings.compression && may_compress, settings.isolate_lane_compression);
        (self.repair_percent, self.ack_delay) = (settings.repair_percent, settings.ack_delay);
        for space in &mut self.all {
            space.sender.set_repair_percent(self.repair_percent);
            space.arrivals.set_longest_delay(self.ack_delay);
        }
    }

    pub fn get(&self, id: PathId) -> Option<&Space> {
        self.all.get(id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Space> {
        self.all.iter()
    }

    /// A path that rests is not woken for it.
    pub fn announce(&mut self, frames: Vec<u8>, paths: &Paths, envelope: &Envelope) {
        for (id, space) in self.all.iter_mut().enumerate() {
            if space.sender.announce(&frames, envelope) && !paths.is_resting(id) {
                space.sender.request_ping();
            }
        }
        self.announcement = frames;
    }

    pub fn announce_silence(&mut self, is_due: bool, paths: &Paths) {
        for (id, space) in self.all.iter_mut().enumerate() {
            space.sender.announce_silence(is_due && paths.is_open(id));
        }
    }

    pub fn is_peer_silent(&self) -> bool {
        self.peer_silence.is_some()
    }

    /// Follows what the newest packet of a path says of the peer's radio silence.
    #[inline]
    pub fn follow_silence(
        &mut self,
        now: Time,
        id: PathId,
        is_notice: bool,
        paths: &mut Paths,
        outbox: &mut Outbox,
    ) {
        match &mut self.peer_silence {
            None if is_notice => {
                let path = if paths.is_resting(id) { paths.primary_id() } else { id };
                for other in paths.open_ids().filter(|&other| other != path) {
                    let peer = paths[other].peer();
                    paths.reset(now, other, peer, Keep::Measurements, outbox);
                }
                self.all[path].sender.set_peer_silent(now, true, &mut paths[path], outbox);
                self.peer_silence = Some(PeerSilence { since: now, noticed_on: 1 << id, path });
            }
            Some(silence) if is_notice => silence.noticed_on |= 1 << id,
            Some(PeerSilence { since, noticed_on, .. })
                if *noticed_on & 1 << id != 0 || now - *since > overtaking_time(&paths[id]) =>
            {
                self.end_peer_silence(now, paths, outbox);
            }
            _ => {}
        }
    }

    fn end_peer_silence(&mut self, now: Time, paths: &mut Paths, outbox: &mut Outbox) {
        if let Some(PeerSilence { path, .. }) = self.peer_silence.take() {
            self.all[path].sender.set_peer_silent(now, false, &mut paths[path], outbox);
        }
    }

    /// The path that sends by itself, unless they share the work.
    #[inline]
    fn sole_path(&self, paths: &Paths) -> Option<PathId> {
        self.peer_silence.map(|silence| silence.path).or((!paths.are_several()).then_some(0))
    }

    /// Takes an Ack of the path `id`. `number` is its packet's, unless it came by another path.
    pub fn on_ack(
        &mut self,
        now: Time,
        (id, number): (PathId, Option<u64>),
        ack: &Ack,
        envelope: &Envelope,
        paths: &mut Paths,
        outbox: &mut Outbox,
    ) -> Result<(), Rejection> {
        let next_number = envelope.next_number(id);
        if ack.largest().is_some_and(|largest| largest >= next_number) {
            return Err(Rejection::Inconsistent);
        }
        if !paths.is_open(id) {
            return Ok(());
        }
        outbox.end_outage();
        // The outbox counts bytes before compression, and the paths after it.
        let gain = self.compressor.gain();
        outbox.grow_for_flight((paths.bytes_under_way() as f64 * gain) as usize);
        let Some(number) = number else {
            self.all[id].sender.on_relayed_ack(
                now,
                ack,
                &mut paths[id],
                outbox,
                &mut self.compressor,
            );
            paths.on_relayed_ack();
            return Ok(());
        };
        let sent = ack.arrival_micros.wrapping_add(ack.delay_micros as u32);
        let news = WindowNews { path: id, number, sent, arrived: now };
        if news.is_later_than(self.window_news, paths[id].rtt().smoothed()) {
            self.window_news = news;
            outbox.set_peer_window(ack.window.min(u32::MAX.into()) as usize);
        }
        if ack.largest().is_some_and(|largest| {
            paths[id].in_flight_from(largest).next().is_some_and(|it| it.number == largest)
        }) {
            paths.on_answer(id, outbox);
        }
        self.all[id].sender.on_ack(
            now,
            (number, next_number),
            ack,
            &mut paths[id],
            outbox,
            &mut self.compressor,
        );
        outbox.grow_for_rate(paths.capacity().map(|rate| rate * gain));
        Ok(())
    }

    pub fn next_transmit(&self, paths: &Paths, outbox: &Outbox, inbox: &Inbox) -> Option<Time> {
        let of_path = |id: PathId, duty| {
            let Space { sender, arrivals, .. } = &self.all[id];
            sender.next_transmit(duty, &paths[id], outbox, arrivals)
        };
        if inbox.owes_update(0) {
            return Some(Time::ZERO);
        } else if let Some(id) = self.sole_path(paths) {
            return of_path(id, Duty::SOLE);
        }
        let duties = paths.duties(outbox);
        let rescue =
            self.laggard(paths, outbox).and(paths.primary().data_slot(outbox.demand(), false));
        paths.open_ids().filter_map(|id| of_path(id, duties[id])).chain(rescue).min()
    }

    /// Gives the packet's path and its length.
    pub fn transmit(
        &mut self,
        now: Time,
        envelope: &mut Envelope,
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        buffer: &mut [u8],
    ) -> Option<(PathId, usize)> {
        let notice =
            paths.are_several().then(|| self.all.iter().position(|it| it.sender.is_silence_due()));
        let sole = notice.flatten().or(self.sole_path(paths));
        if inbox.owes_update(0) {
            self.all[sole.unwrap_or(paths.primary_id())].arrivals.request_ack();
        }
        if let Some(id) = sole {
            let (Space { sender, arrivals, .. }, compressor) =
                (&mut self.all[id], &mut self.compressor);
            let turn = Turn {
                now,
                duty: Duty::SOLE,
                path: &mut paths[id],
                envelope,
                compressor,
                outbox,
                inbox,
            };
            let (length, has_data) = sender.transmit(turn, arrivals, buffer)?;
            if has_data && paths.are_several() {
                paths.on_data_sent(now, id, Duty::SOLE, length);
            }
            return Some((id, length));
        }
        let duties = paths.plan(now, outbox);
        self.rescue(now, paths, outbox);
        // The primary goes first, so that what leaves first also arrives first.
        let primary = paths.primary_id();
        for id in [primary].into_iter().chain(paths.open_ids().filter(|&id| id != primary)) {
            let (Space { sender, arrivals, .. }, compressor) =
                (&mut self.all[id], &mut self.compressor);
            let turn = Turn {
                now,
                duty: duties[id],
                path: &mut paths[id],
                envelope,
                compressor,
                outbox,
                inbox,
            };
            if let Some((length, has_data)) = sender.transmit(turn, arrivals, buffer) {
                if has_data {
                    paths.on_data_sent(now, id, duties[id], length);
                    self.spread(id, envelope, paths, outbox);
                }
                return Some((id, length));
            }
        }
        None
    }

    /// Gives other paths the copies and the repair of the packet that has just left.
    fn spread(&mut self, id: PathId, envelope: &Envelope, paths: &Paths, outbox: &Outbox) {
        let sent = paths[id].in_flight_from(envelope.next_number(id) - 1).next();
        let Some(sent) = sent.filter(|sent| !sent.frames.is_copy) else { return };
        let is_wanted =
            |span: &&Span| outbox.awaiting(span).is_some_and(|it| it.goes_on_every_path);
        let spans: Vec<Span> =
            sent.frames.payload.spans.iter().filter(is_wanted).copied().collect();
        paths.others_in_use(id).for_each(|other| self.all[other].sender.copies().add(&spans));
        if !sent.frames.repair_lag.is_zero()
            && let Some(other) = paths.for_repair_of(id, sent.size)
            && let Some(frame) =
                self.all[id].sender.repair_to_relay(envelope, paths[other].packet_size())
        {
            self.all[other].sender.relay_repair(frame);
        }
    }

    /// A slow path with data that the idle primary should copy.
    fn laggard(&self, paths: &Paths, outbox: &Outbox) -> Option<PathId> {
        let has_uncopied = |&id: &PathId| self.all[id].sender.uncopied(&paths[id]).is_some();
        outbox.candidate().is_none().then(|| paths.laggards().find(has_uncopied))?
    }

    fn rescue(&mut self, now: Time, paths: &Paths, outbox: &Outbox) {
        let has_slot =
            paths.primary().data_slot(outbox.demand(), false).is_some_and(|at| at <= now);
        while has_slot
            && self.all[paths.primary_id()].sender.copies().is_empty()
            && let Some(id) = self.laggard(paths, outbox)
            && let Some(packet) = self.all[id].sender.uncopied(&paths[id])
        {
            self.all[id].sender.on_copied(packet.number);
            let is_needed =
                |span: &&Span| outbox.awaiting(span).is_some_and(|it| it.may_resend(now, span));
            let spans: Vec<Span> =
                packet.frames.payload.spans.iter().filter(is_needed).copied().collect();
            self.all[paths.primary_id()].sender.copies().add(&spans);
        }
    }

    pub fn next_timer(&self, paths: &Paths, outbox: &Outbox) -> Option<Time> {
        let of_path = |id: PathId| {
            let Space { sender, arrivals, .. } = &self.all[id];
            earliest([
                arrivals.next_timer(),
                sender.next_timer(paths.standing(id), &paths[id], outbox),
            ])
        };
        self.sole_path(paths).map_or_else(|| paths.open_ids().filter_map(of_path).min(), of_path)
    }

    pub fn on_timer(
        &mut self,
        now: Time,
        envelope: &Envelope,
        paths: &mut Paths,
        outbox: &mut Outbox,
    ) {
        if self.peer_silence.is_some_and(|silence| !paths.is_open(silence.path)) {
            self.end_peer_silence(now, paths, outbox);
        }
        let closed = self.all.iter_mut().enumerate().filter(|&(id, _)| !paths.is_open(id));
        closed.for_each(|(_, space)| space.sender.on_path_closed());
        let (mut is_out, sole) = (false, self.sole_path(paths));
        for id in paths.open_ids().filter(|&id| sole.is_none_or(|sole| id == sole)) {
            let (Space { sender, arrivals, .. }, duty) = (&mut self.all[id], paths.standing(id));
            arrivals.on_timer(now);
            is_out |=
                sender.on_timer((now, envelope.next_number(id)), duty, &mut paths[id], outbox);
        }
        if is_out && paths.are_all_out() {
            let in_flight = paths.open().flat_map(|path| path.in_flight());
            outbox.on_outage(now, in_flight.map(|packet| &packet.frames.payload));
        }
    }
}

impl WindowNews {
    /// Packet numbers give the order on one path, and the peer's clock gives it across paths.
    fn is_later_than(self, known: Self, rtt: Duration) -> bool {
        match self.path == known.path {
            true => self.number >= known.number,
            false => {
                self.sent.wrapping_sub(known.sent) as i32 >= 0
                    || self.arrived - known.arrived > rtt + LONGEST_OVERTAKING
            }
        }
    }
}

impl Index<PathId> for Spaces {
    type Output = Space;

    #[inline]
    fn index(&self, id: PathId) -> &Space {
        &self.all[id]
    }
}

impl IndexMut<PathId> for Spaces {
    #[inline]
    fn index_mut(&mut self, id: PathId) -> &mut Space {
        &mut self.all[id]
    }
}
