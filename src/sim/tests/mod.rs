//! A file for each behaviour.

mod closing;
#[cfg(not(without = "compression"))]
mod compression;
mod delivery;
mod encryption;
mod fallback;
mod flow_control;
mod giving_up;
mod goals;
mod handshake;
mod keep_alive;
mod lanes;
mod largest_sizes;
mod limits;
mod liveness;
mod memory;
mod mobility;
mod old_peer;
mod one_way;
mod path_goals;
mod path_mtu;
mod paths;
mod priorities;
mod priority_runs;
mod radio_silence;
mod radios;
mod random_links;
mod random_runs;
mod repair;
mod restart;
mod rests;
mod slow_control;
mod slow_links;
mod strays;
mod tuning;

use std::cell::RefCell;
use std::rc::Rc;

use super::{Datagram, Network, millis, secs};
use crate::message::{Flow, MessageId, SendOptions};
use crate::settings::{PreSharedKey, Settings};
use crate::stats::{CloseReason, State};

fn native() -> Settings {
    Settings::default()
}

fn classic() -> Settings {
    Settings { classic_framing: true, ..native() }
}

fn key(byte: u8) -> PreSharedKey {
    PreSharedKey { name: format!("key-{byte}"), bytes: [byte; 32] }
}

fn encrypted() -> Settings {
    Settings { keys: vec![key(1)], ..native() }
}

fn both_framings() -> [Settings; 2] {
    [native(), classic()]
}

fn all_modes() -> [Settings; 3] {
    [native(), classic(), encrypted()]
}

fn on(flow: Flow) -> SendOptions {
    SendOptions { flow, ..SendOptions::default() }
}

impl Network {
    /// Sends a reliable sequenced message.
    #[track_caller]
    fn say(&mut self, node: usize, data: impl Into<Vec<u8>>) -> MessageId {
        self.say_with(node, data, SendOptions::default())
    }

    #[track_caller]
    fn say_with(
        &mut self,
        node: usize,
        data: impl Into<Vec<u8>>,
        options: SendOptions,
    ) -> MessageId {
        let (now, data) = (self.now, data.into());
        assert_eq!(self[node].admits(data.len(), &options), Ok(true));
        self[node].send(now, data, &options)
    }

    /// The messages that have arrived.
    fn read(&mut self, node: usize) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self[node].take_message()).map(|message| message.data).collect()
    }

    /// The same, as one text.
    fn read_text(&mut self, node: usize) -> String {
        String::from_utf8(self.read(node).concat()).unwrap()
    }

    #[track_caller]
    fn flush(&mut self, node: usize) {
        assert!(self.run_until(secs(600), |network| network[node].is_flushed()), "never flushed");
    }

    /// Turns the node off, and gives its saved state.
    #[track_caller]
    fn suspend(&mut self, node: usize) -> Vec<u8> {
        let now = self.now;
        self[node].suspend(now, millis(0), secs(60)).unwrap();
        assert_eq!(self.wait_for_move(node), Ok(()));
        self.nodes[node].is_off = true;
        self[node].save(self.now).unwrap()
    }

    fn configure(&mut self, node: usize, change: impl FnOnce(&mut Settings)) {
        let mut settings = self[node].settings().clone();
        change(&mut settings);
        self[node].reconfigure(settings);
    }

    fn close(&mut self, node: usize) {
        let now = self.now;
        self[node].close(now, None);
    }

    #[track_caller]
    fn wait_closed(&mut self, node: usize) -> CloseReason {
        assert!(
            self.run_until(secs(600), |network| network[node].state() == State::Closed),
            "never closed"
        );
        self[node].health(self.now).close_reason.unwrap()
    }

    /// Keeps every datagram from now on, and drops those for which `passes` is false.
    fn record_if(
        &mut self,
        mut passes: impl FnMut(&Datagram) -> bool + 'static,
    ) -> Rc<RefCell<Vec<Datagram>>> {
        let recording = Rc::new(RefCell::new(Vec::new()));
        let shared = Rc::clone(&recording);
        self.tap = Some(Box::new(move |datagram| {
            shared.borrow_mut().push(datagram.clone());
            passes(datagram)
        }));
        recording
    }

    fn record(&mut self) -> Rc<RefCell<Vec<Datagram>>> {
        self.record_if(|_| true)
    }

    /// Drops the datagram that is sent `index` datagrams from now.
    fn lose_nth(&mut self, index: usize) {
        let mut count = 0..;
        self.record_if(move |_| count.next() != Some(index));
    }

    /// Drops the first datagram that contains `needle`.
    fn lose_first_with(&mut self, needle: &'static [u8]) {
        let mut is_lost = false;
        self.record_if(move |datagram| {
            !contains(&datagram.bytes, needle) || std::mem::replace(&mut is_lost, true)
        });
    }
}

fn contains(bytes: &[u8], needle: &[u8]) -> bool {
    bytes.windows(needle.len()).any(|window| window == needle)
}
