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
        self.0.push(Time::ZERO, NO_LANE, vec![0; length], &options)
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
        bench.0.push(Time::ZERO, NO_LANE, vec![0; 1 + usize::from(id % 7)], &options);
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
