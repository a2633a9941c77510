//! A connection's paths: which there are, which are in use, and what the peer is told of them.
//! `docs/several-radios.md` explains the rules. At least one path is always open.

mod finder;
mod interfaces;
mod lists;
mod member;
mod scheduler;

use std::net::SocketAddr;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use finder::Finder;
use interfaces::Interfaces;
use lists::Lists;
use member::{Member, Stage};
use rand::rngs::StdRng;
pub use scheduler::Duty;
use scheduler::Scheduler;

use super::control::Control;
use super::counters::add_stats;
use super::outbox::Outbox;
use super::path::{Keep, Path, Silence};
use crate::event::Event;
use crate::interface::{ANY_INTERFACE, Ends, Interface, LocalEnd};
use crate::settings::Settings;
use crate::stats::{PathHealth, Stats};
use crate::time::Time;
use crate::wire::IP_UDP_HEADERS;
use crate::wire::native::{AddressList, MOST_PATHS, PathId, PathList};

/// A thin stream's repair packets go by another path from this loss on.
const LOSS_FOR_RELAYED_REPAIR: f64 = 0.03;
/// A path is much slower than another if its round trip is twice that one's, and this much more.
const MUCH_SLOWER: Duration = Duration::from_millis(50);
/// The bytes a second of a link that another path's probes would fill, if the routes sent them there.
const FILLED_BY_PROBES: f64 = 500.0;
/// A server answers from the address that it was last asked at. So for this long after a client has
/// followed it, packets still come from the old one, and following those would never end.
const SETTLING_ROUND_TRIPS: u32 = 3;

#[derive(Debug)]
pub struct Paths {
    /// By id.
    members: Vec<Member>,
    /// Where a small message would arrive first.
    primary: PathId,
    interfaces: Interfaces,
    /// Where this side's socket is bound, once it is known.
    bound: Option<SocketAddr>,
    is_server: bool,
    /// Whether the two ends have agreed on several paths.
    is_agreed: bool,
    /// On a client that may have several.
    finder: Option<Box<Finder>>,
    scheduler: Box<Scheduler>,
    lists: Lists,
    /// The id that was last given to a new path. The others come first, so that the peer has long
    /// heard of an id's closing before it is used again.
    last_id: PathId,
    /// Whether the lists and the finder have to be looked at again.
    is_changed: bool,
    /// Several interfaces have come since the peer was last heard. Only then may the log say that
    /// they go unused, since a half-open connection may be a forgery.
    has_become_several: bool,
    controls: Vec<(PathId, Control)>,
    events: Vec<Event>,
}

// Setting up
impl Paths {
    pub fn new(now: Time, peer: SocketAddr, settings: &Settings) -> Self {
        Self {
            members: vec![Member::new(now, Path::new(now, peer, settings), Stage::Open)],
            primary: 0,
            interfaces: Interfaces::default(),
            bound: None,
            is_server: false,
            is_agreed: false,
            finder: None,
            scheduler: Box::default(),
            lists: Lists::default(),
            last_id: 0,
            is_changed: false,
            has_become_several: false,
            controls: Vec::new(),
            events: Vec::new(),
        }
    }

    /// The handshake has ended, or a saved connection is restored.
    pub fn start(&mut self, now: Time, is_server: bool, is_agreed: bool) {
        (self.is_server, self.is_agreed, self.is_changed) = (is_server, is_agreed, true);
        self.members[0].target = self[0].peer();
        self.restart_finder(now);
    }

    fn restart_finder(&mut self, now: Time) {
        let new = || Box::new(Finder::new(now, self[0].peer(), self[0].rtt().smoothed()));
        self.finder = (self.is_agreed && !self.is_server).then(new);
        self.pair_up();
    }

    fn warn_if_confined(&mut self) {
        if std::mem::take(&mut self.has_become_several) && !self.is_agreed {
            log::warn!(
                "{}: using one path only: several need a newer peer, the native framing and no DTLS",
                self.peer()
            );
        }
    }

    pub fn configure(&mut self, settings: &Settings) {
        self.members.iter_mut().for_each(|member| member.path.configure(settings));
    }

    pub fn set_peer_buffer(&mut self, bytes: u32) {
        self.members.iter_mut().for_each(|member| member.path.set_peer_buffer(bytes));
    }

    /// Takes the named interfaces that are present, or `None` if the routes choose. A path whose
    /// interface has gone is closed, or moves to another if it is the last.
    pub fn set_interfaces(
        &mut self,
        now: Time,
        named: Option<&[Interface]>,
        bound: SocketAddr,
        outbox: &mut Outbox,
    ) {
        let had_several = self.interfaces.named().is_some_and(|named| named.len() > 1);
        let has_moved = self.bound.replace(bound) != Some(bound);
        if !self.interfaces.set(named) && !has_moved {
            return;
        }
        for id in (0..self.members.len()).rev() {
            let member = &self.members[id];
            let local = member.path.ends().local;
            if member.stage == Stage::Closed || self.interfaces.allows(local.interface) {
                continue;
            }
            if named.is_none() {
                self[id].set_local(LocalEnd { interface: ANY_INTERFACE, ..local });
            } else if !self.close(now, id, outbox) {
                let peer = self[id].peer();
                self.members[id].path.set_local(LocalEnd::on(self.interfaces.best_for(peer.ip())));
                let keep = Keep::Rtt(self[id].rtt().measured());
                self.members[id].reset(now, peer, keep, outbox);
                self.controls.push((id, Control::Ping));
            }
        }
        self.has_become_several |= !had_several && named.is_some_and(|named| named.len() > 1);
        self.pair_up();
    }

    fn pair_up(&mut self) {
        self.finder.iter_mut().for_each(|finder| finder.pair_up(&self.interfaces));
        self.is_changed = true;
    }

    pub fn interfaces(&mut self) -> &mut Interfaces {
        &mut self.interfaces
    }

    /// The end by which to answer a datagram that came to `local`. `None` if that is an interface
    /// which this connection may not use. A client leaves its address to the host, since it may
    /// change.
    #[inline]
    pub fn admit(&self, local: LocalEnd) -> Option<LocalEnd> {
        let interface = self.interfaces.named().map_or(ANY_INTERFACE, |_| local.interface);
        let address = local.address.filter(|_| self.is_server);
        self.interfaces.allows(interface).then_some(LocalEnd { interface, address })
    }

    /// The ends by which a datagram really leaves.
    #[inline]
    pub fn departure(&self, ends: Ends) -> Ends {
        let interface = self.interfaces.find(ends.local.interface);
        interface.map_or(ends, |it| Ends { local: it.departure(ends.local), ..ends })
    }

    pub fn is_agreed(&self) -> bool {
        self.is_agreed
    }
}

// Looking on
impl Paths {
    pub fn primary(&self) -> &Path {
        &self[self.primary]
    }

    pub fn primary_id(&self) -> PathId {
        self.primary
    }

    /// One more than the highest id so far.
    pub fn id_count(&self) -> usize {
        self.members.len()
    }

    /// Whether packets may come under this id. Only a client brings new ones into use.
    pub fn expects(&self, id: PathId) -> bool {
        id < self.members.len() || (self.is_server && self.is_agreed)
    }

    pub fn is_open(&self, id: PathId) -> bool {
        self.members.get(id).is_some_and(Member::is_open)
    }

    /// Whether there has ever been more than the first.
    #[inline]
    pub fn are_several(&self) -> bool {
        self.members.len() > 1
    }

    #[inline]
    pub fn are_several_open(&self) -> bool {
        self.are_several() && self.open().nth(1).is_some()
    }

    pub fn open_ids(&self) -> impl Iterator<Item = PathId> + use<> {
        let are_open: [bool; MOST_PATHS] = std::array::from_fn(|id| self.is_open(id));
        (0..self.members.len()).filter(move |&id| are_open[id])
    }

    pub fn open(&self) -> impl Iterator<Item = &Path> {
        self.members.iter().filter(|member| member.is_open()).map(|member| &member.path)
    }

    fn usable(&self) -> impl Iterator<Item = (PathId, &Path)> {
        let usable = self.members.iter().enumerate().filter(|(_, member)| member.is_usable());
        usable.map(|(id, member)| (id, &member.path))
    }

    pub fn is_resting(&self, id: PathId) -> bool {
        self.members.get(id).is_none_or(|member| !member.is_open() || member.is_resting)
    }

    /// The peer's address on the first path that is up, which changes less often than the primary.
    pub fn peer(&self) -> SocketAddr {
        let up = self.members.iter().find(|member| member.is_up());
        up.map_or(self.primary(), |member| &member.path).peer()
    }

    /// The path that is most likely to work. After a suspension, the one that confirmed it.
    pub fn last_heard(&self) -> &Path {
        let open = self.members.iter().filter(|member| member.is_open());
        open.max_by_key(|member| member.last_heard).map_or(self.primary(), |member| &member.path)
    }

    /// Whether each path is pinged by itself, and one of them may yet answer.
    pub fn may_one_answer(&self) -> bool {
        self.are_several_open() && self.members.iter().any(Member::is_up)
    }

    /// Whether every path is in an outage.
    pub fn are_all_out(&self) -> bool {
        self.open().all(Path::is_out)
    }

    /// The bytes a second of the paths in use, once one is measured.
    pub fn capacity(&self) -> Option<f64> {
        let sum = self.usable().filter_map(|(_, path)| path.capacity()).reduce(|sum, it| sum + it);
        sum.or(self.primary().capacity())
    }

    /// The longest round trip that data may take.
    pub fn longest_rtt(&self) -> Duration {
        let rtts = self.usable().map(|(_, path)| path.rtt().smoothed());
        rtts.fold(self.primary().rtt().smoothed(), Duration::max)
    }

    /// What is under way or waits at the peer for it, if all goes in one order.
    pub fn bytes_under_way(&self) -> usize {
        let busy = || self.open().filter(|path| path.bytes_in_flight() > 0);
        let longest = busy().map(|path| path.rtt().smoothed()).max().unwrap_or_default();
        let stretch = |path: &Path| longest.div_duration_f64(path.rtt().smoothed());
        busy().map(|path| (path.bytes_in_flight() as f64 * stretch(path)) as usize).sum()
    }

    pub fn stats(&self) -> Stats {
        self.members.iter().map(|member| *member.path.stats()).fold(Stats::default(), add_stats)
    }

    pub fn health(&self, now: Time) -> Vec<PathHealth> {
        let health = |id: PathId| {
            let member @ Member { path, .. } = &self.members[id];
            PathHealth {
                id: id as u8,
                interface: self
                    .interfaces
                    .find(path.ends().local.interface)
                    .map(|it| it.name.clone()),
                peer: path.peer(),
                state: member.state(),
                is_standby: member.is_standby(),
                silence: now - member.last_heard,
                round_trip: path.rtt().measured(),
                loss: path.loss_rate(),
                rate: path.capacity().map(|capacity| capacity as u64),
                path_mtu: path.confirmed_packet_size() as u16,
                wire_bytes_sent: path.stats().wire_bytes_sent,
                wire_bytes_received: path.stats().wire_bytes_received,
            }
        };
        self.open_ids().map(health).collect()
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// What has to be said on which path.
    pub fn take_controls(&mut self) -> Vec<(PathId, Control)> {
        std::mem::take(&mut self.controls)
    }
}

// What the two ends tell each other
impl Paths {
    pub fn lists(&self) -> &Lists {
        &self.lists
    }

    pub fn lists_mut(&mut self) -> &mut Lists {
        &mut self.lists
    }

    pub fn on_peer_list(&mut self, now: Time, list: PathList, outbox: &mut Outbox) {
        if !self.lists.accept(&list) {
            return;
        }
        self.is_changed = true;
        for (id, end) in list.ends.into_iter().enumerate() {
            if self.is_server && end.is_some() {
                self.make_room_for(now, id);
            }
            let Some(member) = self.members.get_mut(id) else { continue };
            member.far_end = end;
        }
        self.close_unlisted(now, outbox);
    }

    /// A client's try is unknown to the server until it arrives there.
    fn close_unlisted(&mut self, now: Time, outbox: &mut Outbox) {
        for id in 0..self.members.len() {
            let Member { stage, far_end, .. } = self.members[id];
            if far_end.is_none()
                && (stage == Stage::Open || (stage == Stage::Proving && self.is_server))
            {
                self.close(now, id, outbox);
            }
        }
    }

    pub fn on_peer_addresses(&mut self, list: AddressList) {
        if self.finder.as_mut().is_some_and(|finder| finder.on_announced(list)) {
            self.pair_up();
        }
    }

    fn update_lists(&mut self) {
        let mut ends = [None; MOST_PATHS];
        for (end, member) in ends.iter_mut().zip(&self.members) {
            *end = (member.stage != Stage::Closed).then_some(member.own_end);
        }
        let bound = self.bound.filter(|_| self.is_server);
        self.lists.update(ends, bound.map_or(Vec::new(), |bound| self.interfaces.addresses(bound)));
    }
}

// Opening, moving and closing
impl Paths {
    /// Gives `id` a place, closed if it is new.
    pub fn make_room_for(&mut self, now: Time, id: PathId) {
        while self.members.len() <= id {
            self.members.push(Member::new(now, self[0].sibling(now), Stage::Closed));
        }
    }

    /// Notes a packet of the peer's. A server answers by the way that it came.
    #[inline]
    pub fn on_heard(&mut self, now: Time, id: PathId, from: Ends, is_newest: bool) {
        self.warn_if_confined();
        // In an outage nothing is heard, so there the probes stay quick.
        if self[id].silence() != Silence::None || self[id].rate() < FILLED_BY_PROBES {
            self.members.iter_mut().for_each(|member| member.path.suspect_flood(now));
        }
        let member = &mut self.members[id];
        member.last_heard = now;
        if !self.is_server {
            return;
        }
        if member.stage == Stage::Closed && member.far_end.is_some() && is_newest {
            (member.stage, self.is_changed) = (Stage::Proving, true);
        }
        if member.stage == Stage::Proving || member.path.is_peer(from.peer) {
            self.is_changed |= member.path.ends().local.interface != from.local.interface;
            member.path.set_local(from.local);
        }
    }

    /// The token to send to where the newest packet came from, unless that is proved already.
    pub fn challenge(
        &mut self,
        now: Time,
        id: PathId,
        from: SocketAddr,
        rng: &mut StdRng,
    ) -> Option<u64> {
        let Member { stage, path, settled_at, .. } = &mut self.members[id];
        let has_moved = *stage == Stage::Open && !path.is_peer(from) && now >= *settled_at;
        ((*stage == Stage::Proving || has_moved) && path.is_challenge_due(now, from))
            .then(|| path.challenge(now, from, rng))
    }

    pub fn is_closed(&self, id: PathId) -> bool {
        self.members[id].stage == Stage::Closed
    }

    /// A proved address opens a new path, or is where an open one goes on. True in the second case.
    pub fn on_response(
        &mut self,
        now: Time,
        (id, ends): (PathId, Ends),
        token: u64,
        outbox: &mut Outbox,
    ) -> bool {
        let member = &mut self.members[id];
        let Some(rtt) = member.path.on_response(now, ends.peer, token) else { return false };
        if member.stage == Stage::Proving {
            log::debug!("{}: path {id} is open", ends.peer);
            member.reset(now, ends.peer, Keep::Rtt(Some(rtt)), outbox);
            member.path.mark_fresh();
            (member.stage, self.is_changed) = (Stage::Open, true);
            self.controls.push((id, Control::Ping));
            self.close_unlisted(now, outbox);
            return false;
        }
        if !self.is_server {
            member.settled_at = now + SETTLING_ROUND_TRIPS * rtt.max(member.path.reply_timeout());
        }
        let is_same_host = ends.peer.ip() == member.path.peer().ip();
        let keep = if is_same_host { Keep::Measurements } else { member.path.rtt_only() };
        self.reset(now, id, ends.peer, keep, outbox);
        self.on_heard(now, id, ends, true);
        true
    }

    pub fn forget_links(&mut self, now: Time, outbox: &mut Outbox) {
        for id in self.open_ids() {
            self.reset(now, id, self[id].peer(), self[id].rtt_only(), outbox);
        }
    }

    /// Starts a path afresh towards `peer`.
    pub fn reset(
        &mut self,
        now: Time,
        id: PathId,
        peer: SocketAddr,
        keep: Keep,
        outbox: &mut Outbox,
    ) {
        let member = &mut self.members[id];
        if !member.path.is_peer(peer) {
            let from = std::mem::replace(&mut member.target, peer);
            self.finder.iter_mut().for_each(|finder| finder.on_moved(from, peer));
        }
        member.reset(now, peer, keep, outbox);
        outbox.end_outage();
        self.pair_up();
    }

    /// After a suspension either side may be anywhere, so only the path of the resume is left.
    pub fn start_over(&mut self, now: Time, ends: Ends, outbox: &mut Outbox) {
        let first = &mut self.members[0];
        (first.stage, first.target, first.is_resting) = (Stage::Open, ends.peer, false);
        first.far_end.get_or_insert_default();
        first.path.set_local(ends.local);
        self.reset(now, 0, ends.peer, self[0].rtt_only(), outbox);
        (1..self.members.len()).for_each(|id| _ = self.close(now, id, outbox));
        self.restart_finder(now);
        self.lists.tell_again();
    }

    /// False if it is the last that is open, which stays.
    fn close(&mut self, now: Time, id: PathId, outbox: &mut Outbox) -> bool {
        let Some(other) = self.open_ids().find(|&other| other != id) else { return false };
        let member = &mut self.members[id];
        if std::mem::replace(&mut member.stage, Stage::Closed) == Stage::Open {
            log::debug!("{}: path {id} is closed", member.path.peer());
            member.reset(now, member.path.peer(), Keep::Rtt(None), outbox);
        }
        member.path.forget_challenges();
        if id == self.primary {
            self.primary = other;
        }
        self.is_changed = true;
        true
    }

    pub fn withdraw_all(&mut self) {
        self.members.iter_mut().for_each(|member| drop(member.path.withdraw_all()));
    }

    /// When [`Self::on_timer`] next has work. `keep_alive` is the connection's interval, if it has one.
    pub fn next_timer(&self, keep_alive: Option<Duration>) -> Option<Time> {
        let keep_alives = keep_alive.filter(|_| self.are_several_open()).and_then(|interval| {
            let open = self.members.iter().filter(|member| member.is_open());
            open.filter_map(|member| member.keep_alive(interval)).map(|(at, _)| at).min()
        });
        let tries = self.finder.as_ref().and_then(|finder| finder.next_timer());
        keep_alives.into_iter().chain(tries).min()
    }

    pub fn on_timer(&mut self, now: Time, keep_alive: Option<Duration>, rng: &mut StdRng) {
        let rtt = self.primary().rtt().smoothed();
        while let Some(ends) = self.finder.as_mut().and_then(|finder| finder.take_due(now, rtt)) {
            let Some(id) = self.id_for_try(ends) else { continue };
            self.make_room_for(now, id);
            let member = &mut self.members[id];
            if (member.stage, member.path.ends()) != (Stage::Proving, ends) {
                member.path.reset(now, ends.peer, Keep::Rtt(None));
                member.path.forget_challenges();
                member.path.set_local(ends.local);
                (member.stage, member.target) = (Stage::Proving, ends.peer);
                (self.last_id, self.is_changed) = (id, true);
            }
            self.controls
                .push((id, Control::PathChallenge(member.path.challenge(now, ends.peer, rng))));
        }
        let Some(interval) = keep_alive.filter(|_| self.are_several_open()) else { return };
        for (id, member) in self.members.iter_mut().enumerate().filter(|(_, it)| it.is_open()) {
            if let Some((_, control)) = member.keep_alive(interval).filter(|&(at, _)| at <= now) {
                member.path.on_keep_alive(now);
                self.controls.push((id, control));
            }
        }
    }

    /// The id that the pair had at its last try, or a free one, or that of the stalest other try.
    fn id_for_try(&self, ends: Ends) -> Option<PathId> {
        let stage = |id: PathId| self.members.get(id).map_or(Stage::Closed, |member| member.stage);
        let ids = || (1..=MOST_PATHS).map(|step| (self.last_id + step) % MOST_PATHS);
        let tries = || ids().filter(|&id| stage(id) == Stage::Proving);
        (tries().find(|&id| self[id].ends() == ends))
            .or_else(|| ids().find(|&id| stage(id) == Stage::Closed))
            .or_else(|| tries().min_by_key(|&id| self.members[id].last_sent))
    }
}

// Sharing the work
impl Paths {
    /// Draws the consequences of the last packet, timer or call. False if there can be none.
    #[inline]
    pub fn review(&mut self, now: Time, outbox: &mut Outbox) -> bool {
        if !self.is_changed && !self.are_several() {
            return false;
        }
        self.is_changed |=
            self.members.iter().any(|member| member.is_up() != member.is_reported_up);
        if std::mem::take(&mut self.is_changed) && self.is_agreed {
            self.review_members(now, outbox);
        }
        if self.are_several() {
            self.fail_over(now, outbox);
        }
        true
    }

    fn report_changes(&mut self) {
        for (id, member) in self.members.iter_mut().enumerate() {
            let is_up = member.is_up();
            if std::mem::replace(&mut member.is_reported_up, is_up) != is_up {
                let Ends { peer, local } = member.path.ends();
                let by = self.interfaces.find(local.interface).map(|it| format!(" by {}", it.name));
                log::info!(
                    "{peer}: path {id}{} is {}",
                    by.unwrap_or_default(),
                    if is_up { "up" } else { "down" }
                );
                self.events.push(if is_up { Event::PathUp } else { Event::PathDown }(id as u8));
            }
        }
    }

    fn review_members(&mut self, now: Time, outbox: &mut Outbox) {
        for member in &mut self.members {
            member.own_end = self.interfaces.end(member.path.ends().local.interface);
        }
        while let Some(id) = self.finder.as_mut().and_then(|finder| finder.review(&self.members))
            && self.close(now, id, outbox)
        {}
        self.update_lists();
        if self.are_several() {
            self.report_changes();
        }
        self.is_changed = false;
    }

    fn fail_over(&mut self, now: Time, outbox: &mut Outbox) {
        let works = self.members.iter().any(|member| member.is_up() && !member.is_standby());
        for (id, member) in self.members.iter_mut().enumerate().filter(|(_, it)| it.is_open()) {
            let rests = works && member.is_standby();
            if std::mem::replace(&mut member.is_resting, rests) && !rests {
                self.controls.push((id, Control::Ping));
            }
        }
        let Some(primary) = Scheduler::choose_primary(&self.members, self.primary) else { return };
        self.primary = primary;
        let (rate, rtt) = (self.primary().rate(), self.primary().rtt().smoothed());
        for (id, member) in
            self.members.iter_mut().enumerate().filter(|(_, it)| it.needs_evacuation())
        {
            // Some of it has arrived, and only the acknowledgements were lost. Sending that again
            // could take a slow path long, so it is worth a round trip to ask.
            let is_much = member.path.bytes_in_flight() as f64 > 2.0 * rate * rtt.as_secs_f64();
            if is_much && member.path.silence() == Silence::Stale {
                self.scheduler.hold_until(now + 2 * rtt);
            }
            if member.path.bytes_in_flight() > 0 {
                self.controls.extend([(primary, Control::AckRequest(id)); 2]);
            }
            member.evacuate(now, outbox);
        }
    }

    /// The peer has told what arrived on a silent path.
    pub fn on_relayed_ack(&mut self) {
        self.scheduler.hold_until(Time::ZERO);
    }

    /// A path is about to be acknowledged.
    #[inline]
    pub fn on_answer(&mut self, id: PathId, outbox: &mut Outbox) {
        if self[id].silence() != Silence::None {
            self.scheduler.hold_until(Time::ZERO);
            self.members[id].end_evacuation(outbox);
        }
    }

    /// A path's duty, but for its part in the data.
    #[inline]
    pub fn standing(&self, id: PathId) -> Duty {
        match self.are_several_open() {
            true => Duty::among_others(&self.members[id], id == self.primary),
            false => Duty::SOLE,
        }
    }

    /// By id: what each open path may send, as of the last [`Self::plan`].
    pub fn duties(&self, outbox: &Outbox) -> [Duty; MOST_PATHS] {
        let mut duties = [Duty::default(); MOST_PATHS];
        self.open_ids().for_each(|id| duties[id] = self.standing(id));
        if duties[self.primary].is_watched {
            self.scheduler.assign(&self.members, self.primary, outbox, &mut duties);
        }
        duties
    }

    /// The duties as of now. A path that is left out although its rate may be out of date forgets
    /// that rate, and so gets a trial.
    pub fn plan(&mut self, now: Time, outbox: &Outbox) -> [Duty; MOST_PATHS] {
        self.scheduler.observe(now, outbox);
        let duties = self.duties(outbox);
        for (id, member) in self.members.iter_mut().enumerate() {
            let is_left_out = id != self.primary && duties[id].data_from.is_none();
            if is_left_out && member.is_usable() && self.scheduler.is_trial_due(id, &member.path) {
                member.path.forget_rate(now);
            }
        }
        duties
    }

    /// Takes each packet with data that leaves while there are several paths.
    pub fn on_data_sent(&mut self, now: Time, id: PathId, duty: Duty, length: usize) {
        self.scheduler.on_sent(id, duty, length);
        self.members[id].forget_evacuation();
        for (_, member) in self.members.iter_mut().enumerate().filter(|(other, _)| *other != id) {
            member.path.charge_limit(now, length);
        }
    }

    /// Takes every packet that leaves.
    #[inline]
    pub fn on_sent(&mut self, now: Time, id: PathId, length: usize) {
        let member = &mut self.members[id];
        member.last_sent = now;
        member.path.stats_mut().wire_bytes_sent += (length + IP_UDP_HEADERS) as u64;
    }

    pub fn others_in_use(&self, id: PathId) -> impl Iterator<Item = PathId> {
        self.usable().map(|(other, _)| other).filter(move |&other| other != id)
    }

    /// The path for the repair packets of a lossy one. They have to come sooner than a resend.
    pub fn for_repair_of(&self, id: PathId, size: usize) -> Option<PathId> {
        let path = &self[id];
        let latest = path.transit_time(size) + path.rtt().smoothed().as_secs_f64();
        let suits =
            |&other: &PathId| self[other].has_room() && self[other].transit_time(size) < latest;
        self.others_in_use(id).find(suits).filter(|_| path.loss_rate() >= LOSS_FOR_RELAYED_REPAIR)
    }

    /// The paths whose data in flight the primary should copy when it has nothing else to send,
    /// since the end of a transfer or a full window would otherwise wait for them.
    pub fn laggards(&self) -> impl Iterator<Item = PathId> {
        let primary = self.primary();
        let lags = move |path: &Path| {
            path.rtt().smoothed() > 2 * primary.rtt().smoothed() + MUCH_SLOWER
                && path.rate() < 2.0 * primary.rate()
        };
        self.open_ids().filter(move |&id| self.members[self.primary].is_usable() && lags(&self[id]))
    }
}

impl Index<PathId> for Paths {
    type Output = Path;

    #[inline]
    fn index(&self, id: PathId) -> &Path {
        &self.members[id].path
    }
}

impl IndexMut<PathId> for Paths {
    #[inline]
    fn index_mut(&mut self, id: PathId) -> &mut Path {
        &mut self.members[id].path
    }
}
