//! `make bench-companions`: what a message costs each protocol as loss grows.

use std::cell::Cell;
use std::rc::Rc;

use super::{INTERVAL, lossy, transfer};
use crate::airhook;
use crate::mrp::receiver::Options;
use crate::settings::Settings;
use crate::sim::{Network, Route, secs};
use crate::{Flow, SendOptions};

const MESSAGES: u32 = 10_000;
/// The MRP document's transmissions per message, from 5% to 50% loss.
const DOCUMENT: [f64; 10] = [1.125, 1.2, 1.375, 1.5, 1.85, 2.1, 2.325, 2.975, 3.4, 4.25];

/// How often messages were put on the link, and how many datagrams went either way.
#[derive(Clone, Copy, Default)]
struct Cost {
    transmissions: usize,
    datagrams: usize,
}

fn mrp(loss: f64, options: Options) -> Cost {
    let [data_frames, acks] = transfer(lossy(loss), options, MESSAGES, 1).frames_sent;
    Cost { transmissions: data_frames, datagrams: data_frames + acks }
}

fn airhook(loss: f64) -> Cost {
    let mut pair = airhook::tests::Pair::new(lossy(loss), 1);
    for number in 0..MESSAGES {
        pair.nodes[0].submit(&number.to_be_bytes());
        pair.run_for(INTERVAL);
    }
    pair.settle();
    assert_eq!(pair.nodes[1].delivered.len(), MESSAGES as usize);
    Cost { transmissions: pair.messages_sent, datagrams: pair.datagrams_sent }
}

/// A packet can carry many messages, so they are counted by a mark that each one starts with.
fn mockets(loss: f64) -> Cost {
    const MARK: &[u8] = b"counted:";
    let route = Route { up: lossy(loss), down: lossy(loss), ..Route::default() };
    let mut network = Network::pair(route, &Settings::default(), 1);
    let cost = Rc::new(Cell::new(Cost::default()));
    let tapped = Rc::clone(&cost);
    network.tap = Some(Box::new(move |datagram| {
        let marks = datagram.bytes.windows(MARK.len()).filter(|&bytes| bytes == MARK).count();
        tapped.update(|so_far| Cost {
            transmissions: so_far.transmissions + marks,
            datagrams: so_far.datagrams + 1,
        });
        true
    }));
    let options = SendOptions { flow: Flow::ReliableUnsequenced, ..SendOptions::default() };
    let mut delivered = 0;
    let mut read = |network: &mut Network| {
        delivered += std::iter::from_fn(|| network[1].take_message()).count();
    };
    for number in 0..MESSAGES {
        let message = [MARK, &number.to_be_bytes()].concat();
        assert!(network.run_until(secs(600), |network| network[0].admits(message.len(), &options)
            == Ok(true)));
        let now = network.now;
        network[0].send(now, message, &options);
        network.run_for(INTERVAL);
        read(&mut network);
    }
    assert!(network.run_until(secs(600), |network| network[0].is_flushed()));
    read(&mut network);
    assert_eq!(delivered, MESSAGES as usize);
    cost.get()
}

#[test]
#[ignore = "a benchmark: make bench-companions"]
fn print_table() {
    println!("\nTransmissions (and datagrams, both ways) per message, over {MESSAGES} messages\n");
    println!(
        "| Loss | MRP document | MRP, one ack | MRP | MRP, ack lists | Airhook | Mockets | Limit |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    for (percent, document) in (5..).step_by(5).zip(DOCUMENT) {
        let loss = f64::from(percent) / 100.0;
        let costs = [
            mrp(loss, Options { ack_copies: Some(1), ..Options::default() }),
            mrp(loss, Options::default()),
            mrp(loss, Options { list_acks: true, ..Options::default() }),
            airhook(loss),
            mockets(loss),
        ];
        let each = |count: usize| count as f64 / f64::from(MESSAGES);
        let cells = costs
            .map(|cost| format!("{:.2} ({:.2})", each(cost.transmissions), each(cost.datagrams)));
        println!(
            "| {percent}% | {document:.2} | {} | {:.2} |",
            cells.join(" | "),
            1.0 / (1.0 - loss)
        );
    }
}
