//! Each part of the rate control alone. The simulator's goals test the whole.

use super::RateControl;
use super::bandwidth_probe::BandwidthProbe;
use super::base_delay::{BaseDelay, Finding, Pause};
use super::bottleneck::Bottleneck;
use super::estimator::{Estimator, Reading};
use super::loss_response::{LossResponse, Progress, Ruling};
use super::rival::{Evidence, Rival};
use super::sample::{Conditions, Counts, Sample, Stamp};
use super::start::StartUp;
use super::target::Target;

const CONDITIONS: Conditions =
    Conditions { rtt: 0.1, min_rtt: 0.1, reordering: 0.0, full_packet: 1000.0 };

/// The packet with this number, of 1000 bytes like all before it.
fn sample(number: u32, sent: f64, delay: f64) -> Sample {
    let stamp = Stamp { sent_bytes: 1000.0 * f64::from(number + 1), ..Stamp::default() };
    Sample { sent, arrived: sent + delay, size: 1000.0, stamp, counts: Counts::default() }
}

fn counts(acknowledged: f64, lost: f64) -> Counts {
    Counts { acknowledged, lost, squared_runs: lost }
}

#[test]
fn the_model_of_the_queue_is_corrected_by_what_a_packet_met() {
    let mut bottleneck = Bottleneck::default();
    (0..4).for_each(|_| bottleneck.add(1.0, 1000.0, 4000.0));
    assert_eq!(bottleneck.free_at(), 2.0);
    bottleneck.correct(&sample(1, 1.0, 0.0), 0.5, 2000.0);
    assert_eq!(bottleneck.free_at(), 3.0);
}

#[test]
fn the_delivery_rate_comes_from_arrivals_and_a_rest_is_no_backlog() {
    for (rests, is_backlogged) in [(0, true), (1, false)] {
        let mut estimator = Estimator::default();
        for number in 0..9 {
            let mut sample = sample(number, f64::from(number) / 8.0, 0.25);
            sample.stamp.rests = rests * number;
            estimator.add(sample, 0.5);
        }
        let reading = estimator.read(|_| 0.0).unwrap();
        assert_eq!((reading.delivery_rate, reading.is_backlogged), (8000.0, is_backlogged));
    }
}

#[test]
fn only_delay_that_outlasts_a_pause_becomes_the_base() {
    for (after, finding, queue) in [(0.25, Finding::Queue, 0.375), (0.5, Finding::LongerRoute, 0.0)]
    {
        let mut base = BaseDelay::default();
        base.on_sample(&sample(0, 0.0, 0.125));
        base.begin(Pause { margin: 0.01, unmoved: 0.37..0.38, deepest: 0.0 });
        assert_eq!(base.allowed_queue(0.02, 1.0), -0.01);
        base.on_sent(2.0, 0.5);
        assert_eq!(base.on_sample(&sample(1, 2.0, after)), None);
        assert_eq!(base.on_sample(&sample(2, 3.0, 0.5)), Some(finding));
        assert_eq!(
            (base.queue(&sample(3, 4.0, 0.5)), base.foreign_queue()),
            (queue, after - 0.125)
        );
    }
}

#[test]
fn a_deep_pause_is_repeated_for_as_long_as_the_base_falls() {
    let mut base = BaseDelay::default();
    base.on_sample(&sample(0, 0.0, 0.5));
    base.begin(Pause { margin: 0.0625, deepest: 0.5, ..Pause::default() });
    let margins = [(1, 0.46875), (2, 0.25), (3, 0.25)].map(|(number, delay)| {
        base.on_sent(number.into(), 0.0);
        base.on_sample(&sample(number, number.into(), delay));
        -base.allowed_queue(0.0, 0.0)
    });
    assert_eq!(margins, [0.1875, 0.5, 0.0]);
}

#[test]
fn a_bandwidth_probe_lasts_until_a_queue_forms_and_comes_later_if_it_gained_nothing() {
    let mut probe = BandwidthProbe::default();
    let waits = [1e5, 1e5, 1e6, 1e5].map(|capacity_after| {
        let rounds = (1..).find(|_| {
            probe.on_doubtful_round(0.02, 1e5, 0.25);
            probe.lift() > 0.0
        });
        probe.on_queue(0.05, 1e5);
        assert_eq!(probe.lift(), 0.25);
        probe.on_queue(0.125, capacity_after);
        assert_eq!(probe.lift(), 0.0);
        rounds.unwrap()
    });
    assert_eq!(waits, [4, 8, 16, 4]);
}

#[test]
fn the_target_grows_with_surprises_within_its_bound_and_fades_without() {
    let (mut target, least) = (Target::default(), Target::least(0.01));
    (0..100).for_each(|_| target.on_sample(-10.0, false, 0.1, 1e5, CONDITIONS));
    assert_eq!(target.get(0.01), target.most(1e5, CONDITIONS));
    (0..300).for_each(|_| target.on_sample(0.0, false, 0.1, 1e5, CONDITIONS));
    assert_eq!(target.get(0.01), least);
}

#[test]
fn a_queue_that_others_keep_filled_needs_no_headroom() {
    for (share, grows) in [(1.0, true), (0.2, false)] {
        let mut target = Target::default();
        (0..300).for_each(|_| target.on_queue(0.1, 0.1, share, CONDITIONS));
        (0..100).for_each(|_| target.on_sample(0.05, false, 0.1, 1e5, CONDITIONS));
        assert_eq!(target.headroom() > 0.0, grows);
    }
}

#[test]
fn an_urgent_message_shortens_the_longest_queue_for_a_while() {
    let mut target = Target::default();
    let usual = target.most(1e5, CONDITIONS);
    target.on_urgent();
    assert_eq!(target.most(1e5, CONDITIONS), 0.3 * usual);
    target.on_sample(0.0, false, 61.0, 1e5, CONDITIONS);
    assert_eq!(target.most(1e5, CONDITIONS), usual);
}

#[test]
fn only_gaps_that_recur_are_bridged() {
    for (apart, expected) in [(0.75, 0.5), (10.0, 0.0)] {
        let mut target = Target::default();
        (1..5).for_each(|number| target.on_gap(apart * f64::from(number), 0.5));
        assert_eq!(target.regular_gap(), expected);
    }
}

#[test]
fn a_long_round_trip_gets_a_small_first_flight_unless_the_link_is_known_to_be_fast() {
    let flight = |min_rtt, rate| {
        let mut start = StartUp::default();
        start.plan(Conditions { min_rtt, ..CONDITIONS }, rate);
        start.first_flight()
    };
    assert_eq!([flight(0.1, None), flight(5.0, None), flight(5.0, Some(1e5))], [4e3, 1100.0, 4e3]);
}

#[test]
fn a_cut_stands_if_it_ends_the_loss_and_is_undone_if_not() {
    let reading = Reading {
        delivery_rate: 1e5,
        span: 0.1,
        least_queue: 0.0,
        recent_queue: 0.0,
        longest_queue: 0.0,
        is_backlogged: true,
        has_paused: false,
        counts: counts(100.0, 0.0),
    };
    for (lost_later, last) in [(0.0, Ruling::Cured), (200.0, Ruling::Undone(1e5))] {
        let (mut response, mut total) = (LossResponse::default(), Counts::default());
        let rulings = [0.0, 200.0, 200.0, lost_later].map(|lost| {
            total.absorb(counts(1000.0 - lost, lost), f64::INFINITY);
            response.end_round(total, &reading, 1e5, Progress { at: 0.0, stamp: Stamp::default() })
        });
        assert_eq!(rulings, [Ruling::Nothing, Ruling::Cut, Ruling::Nothing, last]);
        assert_eq!(response.ceiling().is_some_and(|it| it < 8e4), lost_later == 0.0);
    }
}

#[test]
fn a_rival_takes_a_lost_share_a_foreign_queue_and_overflow() {
    let contests = |capacity, is_queue_foreign, lost| {
        let (mut rival, usual) = (Rival::default(), counts(1000.0, 0.0));
        let (feedback, packet) = (0.1, 1000.0);
        let calm = Evidence {
            capacity: 1e6,
            feedback,
            packet,
            is_queue_foreign: false,
            counts: usual,
            usual,
        };
        rival.end_round(calm);
        let later = Evidence { capacity, is_queue_foreign, counts: counts(1100.0, lost), ..calm };
        (0..5).for_each(|_| rival.end_round(later));
        rival.window().is_some()
    };
    assert!(contests(3e5, true, 3.0));
    assert!(!contests(9e5, true, 3.0) && !contests(3e5, false, 3.0) && !contests(3e5, true, 0.0));
}

#[test]
fn pings_cannot_put_the_end_of_a_pause_off_for_ever() {
    let mut control = RateControl::new(0.0, CONDITIONS, Some(1000.0));
    control.on_sent(0.0, 1000.0);
    control.base.begin(Pause { margin: 10.0, ..Pause::default() });
    let end = control.next_slot(false, 0.0);
    control.on_ping_sample(sample(0, 9.0, 0.1), CONDITIONS);
    assert_eq!(control.next_slot(false, 0.0), end);
}
