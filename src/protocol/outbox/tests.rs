use proptest::prelude::*;

use super::*;

const ANY_ORDER: Flow = Flow::ReliableUnsequenced;
const IN_ORDER: Flow = Flow::ReliableSequenced;

struct Bench(Outbox);

impl Bench {
    fn new(rules: Rules) -> Self {
        let mut outbox = Outbox::default();
        outbox.configure(Rules { peer_max_message_size: 1 << 20, ..rules }, &Settings::default());
        Self(outbox)
    }

    fn add(&mut self, flow: Flow, priority: u8, length: usize) -> MessageId {
        let options = SendOptions::new().flow(flow).priority(priority);
        self.0.push(Time::ZERO, NO_LANE, vec![0; length].into(), &options)
    }

    /// Sends up to 1,000 bytes of what comes next.
    fn send(&mut self) -> Option<(MessageId, Span)> {
        let candidate = self.0.candidate()?;
        let (id, length) = (self.0.inspect(&candidate).0.id, candidate.span.length.min(1000));
        Some((id, self.0.take(Time::ZERO, &candidate, length as usize, true)))
    }

    fn send_and_lose(&mut self) {
        let (_, span) = self.send().unwrap();
        self.0.on_lost(Time::ZERO, &span);
    }

    fn drain(&mut self) -> Vec<MessageId> {
        std::iter::from_fn(|| self.send()).map(|(id, _)| id).collect()
    }
}

#[test]
fn priority_reorders_all_but_sequenced_messages_among_themselves() {
    let mut bench = Bench::new(Rules::default());
    let first = bench.add(IN_ORDER, 1, 10);
    let second = bench.add(Flow::UnreliableSequenced, 9, 10);
    let alarm = bench.add(ANY_ORDER, 9, 10);
    assert_eq!(bench.drain(), [alarm, first, second]);
}

#[test]
fn lost_data_goes_before_new_data_only_of_its_own_priority_or_lower() {
    let mut bench = Bench::new(Rules::default());
    let [lost, new] = [(); 2].map(|()| bench.add(ANY_ORDER, 5, 1000));
    bench.send_and_lose();
    let lost_urgent = bench.add(ANY_ORDER, 7, 1000);
    bench.send_and_lose();
    let [between, large] = [6, 9].map(|priority| bench.add(ANY_ORDER, priority, 1000));
    assert_eq!(bench.drain(), [large, lost_urgent, between, lost, new]);
}

#[test]
fn lost_data_takes_the_priority_of_a_sequenced_message_that_waits_for_it() {
    let mut bench = Bench::new(Rules::default());
    let lost = bench.add(IN_ORDER, 1, 1000);
    bench.send_and_lose();
    let [urgent, between] = [(IN_ORDER, 9), (ANY_ORDER, 5)].map(|it| bench.add(it.0, it.1, 1000));
    assert_eq!(bench.drain(), [urgent, lost, between]);
}

#[test]
fn what_holds_up_an_urgent_message_is_not_starved() {
    let mut bench = Bench::new(Rules::default());
    bench.add(IN_ORDER, 1, 3000);
    let urgent = bench.add(IN_ORDER, 9, 10);
    bench.add(ANY_ORDER, 5, 100_000);
    assert!(bench.drain()[..12].contains(&urgent));
}

#[test]
fn a_half_sent_message_is_overtaken_in_its_flow_only_where_they_may_interleave() {
    for interleaves in [false, true] {
        let mut bench = Bench::new(Rules { interleaves, ..Rules::default() });
        let half_sent = bench.add(ANY_ORDER, 1, 2000);
        bench.send();
        let later = bench.add(ANY_ORDER, 9, 10);
        assert_eq!(bench.drain()[0], if interleaves { later } else { half_sent });
    }
}

#[test]
fn without_credit_only_what_is_begun_goes_on() {
    let mut bench = Bench::new(Rules::default());
    let half_sent = bench.add(ANY_ORDER, 1, 2000);
    bench.send();
    bench.0.set_peer_window(0);
    bench.add(ANY_ORDER, 9, 10);
    assert_eq!(bench.drain(), [half_sent]);
}

#[test]
fn a_message_that_was_begun_out_of_turn_in_an_outage_is_finished_and_frees_its_credit() {
    let mut bench = Bench::new(Rules::default());
    bench.0.set_peer_window(12_000);
    let reliable = bench.add(IN_ORDER, 5, 20_000);
    bench.add(Flow::UnreliableSequenced, 5, 20_000);
    bench.0.on_outage(Time::ZERO, std::iter::empty());
    let passing = bench.0.one_way_candidate().unwrap();
    let spans = vec![bench.0.take(Time::ZERO, &passing, 1000, true)];
    bench.0.on_sent_one_way(&Payload { spans, ..Payload::default() });
    bench.0.end_outage();
    assert_eq!(bench.drain().last(), Some(&reliable));
}

#[test]
fn large_messages_are_begun_together_only_as_far_as_the_peer_has_room() {
    let mut bench = Bench::new(Rules::default());
    let begun = [1, 2, 3].map(|priority| {
        let id = bench.add(ANY_ORDER, priority, 500_000);
        bench.send().unwrap().0 == id
    });
    assert_eq!(begun, [true, true, false]);
}

#[test]
fn lost_data_that_arrives_after_all_is_not_sent_again() {
    let mut bench = Bench::new(Rules::default());
    bench.add(ANY_ORDER, 5, 2000);
    let spans = [(); 2].map(|()| bench.send().unwrap().1);
    spans.iter().for_each(|span| bench.0.on_lost(Time::ZERO, span));
    bench.0.on_acknowledged(&spans[0]);
    assert_eq!(bench.send().unwrap().1.offset, 1000);
    assert!(bench.send().is_none());
}

#[test]
fn messages_are_found_by_id_and_tag_anywhere_in_a_long_queue() {
    let mut bench = Bench::new(Rules::default());
    for id in 1..=60_000 {
        let options = SendOptions::new().flow(ANY_ORDER).priority(id as u8).tag(id);
        bench.0.push(Time::ZERO, NO_LANE, vec![0; 1 + usize::from(id % 7)].into(), &options);
    }
    for id in (1..=60_000).rev().filter(|id| id % 3 != 0) {
        assert_eq!(bench.0.progress(id.into()).unwrap().size, 1 + usize::from(id % 7));
        assert_eq!(bench.0.cancel(NO_LANE, ANY_ORDER, id, 1000).highest_priority, Some(id as u8));
        assert_eq!(bench.0.progress(id.into()), None);
    }
    bench.0.set_peer_window(8 << 20);
    let left = bench.drain();
    assert!(left.len() == 20_000 && left.is_sorted_by_key(|&id| (!id as u8, id)));
}

/// An outbox with the packets that it has in flight.
struct Flight(Outbox, Vec<Vec<Span>>);

impl Flight {
    /// Gives the number, the offset and the value of each byte of the packet.
    fn send(&mut self, size: usize) -> Vec<(u64, usize, u8)> {
        let (mut bytes, mut spans) = (Vec::new(), Vec::new());
        while let Some(candidate) = self.0.candidate().filter(|_| bytes.len() < size) {
            let (message, label) = self.0.inspect(&candidate);
            let length = (candidate.span.length as usize).min(size - bytes.len());
            bytes.extend(candidate.span.bytes().take(length).map(|at| {
                let index = message.index_at(at);
                (label.number + index as u64, at - message.start_of(index), message.data[at])
            }));
            spans.push(self.0.take(Time::ZERO, &candidate, length, true));
        }
        self.1.push(spans);
        bytes
    }

    fn resolve(&mut self, choice: usize, arrived: bool) {
        if !self.1.is_empty() {
            let spans = self.1.remove(choice % self.1.len());
            self.0.on_resolved(Time::ZERO, &Payload { spans, ..Payload::default() }, arrived);
        }
    }

    fn suspend_and_resume(&mut self) {
        let (saved, rules) = (self.0.save(Time::ZERO), self.0.rules);
        self.0 = Outbox::restore(Time::ZERO, saved, &[], rules, &Settings::default()).unwrap();
        self.1.clear();
    }

    fn seen_by_application(&self) -> impl PartialEq + std::fmt::Debug {
        let it = &self.0;
        let progress: Vec<_> = (0..=it.last_id + 1).map(|id| it.progress(id)).collect();
        (it.backlog(), it.unsent(), it.unacknowledged(IN_ORDER), it.room(), it.is_empty(), progress)
    }
}

proptest! {
    #[test]
    fn bundles_change_neither_what_leaves_nor_what_the_application_sees(
        steps in prop::collection::vec((0..40u8, 0..600usize), 0..120),
    ) {
        let mut both = [true, false]
            .map(|bundles| Flight(Bench::new(Rules { bundles, ..Rules::default() }).0, Vec::new()));
        for (step, size) in steps {
            let [with, without] = both.each_mut().map(|flight| {
                let (mut sent, mut cancelled) = (Vec::new(), Cancelled::default());
                let options = SendOptions::new().tag(u16::from(step < 2)).receipt(step == 2);
                let data: Vec<_> = (0..size).map(|at| (at + size) as u8).collect();
                match step {
                    0..22 => _ = flight.0.push(Time::ZERO, NO_LANE, data.into(), &options),
                    22..30 => sent = flight.send(1 + 2 * size),
                    30..38 => flight.resolve(size, step < 36),
                    38 => cancelled = flight.0.cancel(NO_LANE, IN_ORDER, size as u16 % 2, 100),
                    _ => flight.suspend_and_resume(),
                }
                (sent, cancelled, flight.seen_by_application())
            });
            prop_assert_eq!(with, without);
        }
    }
}

#[test]
fn small_messages_share_a_record_as_far_as_the_window_allows() {
    for (window, records) in [(1 << 20, 1), (256 << 10, 4), (4 << 10, 100)] {
        let mut bench = Bench::new(Rules::default());
        bench.0.set_peer_window(window);
        (0..100).for_each(|_| _ = bench.add(IN_ORDER, 5, 64));
        assert_eq!((bench.0.messages.len(), bench.0.backlog().messages), (records, 100));
    }
}

#[test]
fn a_close_waits_for_a_skip_only_if_it_holds_back_part_of_a_bundle() {
    for (arrived, is_held_back) in [(0, false), (1, true)] {
        let mut bench = Bench::new(Rules::default());
        (0..10).for_each(|_| _ = bench.add(IN_ORDER, 5, 300));
        let spans = [(); 2].map(|()| bench.send().unwrap().1);
        bench.0.on_acknowledged(&spans[arrived]);
        bench.0.cancel(NO_LANE, IN_ORDER, 0, 1000);
        let first = if is_held_back { 0 } else { 3 };
        assert_eq!(bench.0.skips().of(IN_ORDER).next(), Some(first..7));
        assert_eq!(bench.0.may_skips_hold_back(), is_held_back);
    }
}
