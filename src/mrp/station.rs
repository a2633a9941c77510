//! The whole state of an MRP socket, without the socket.

use super::frame::{Frame, listed_ids};
use super::receiver::{Options, Receiver, Route};
use super::sender::Sender;
use crate::time::{Time, earliest};

#[derive(Debug, Default)]
pub struct Station {
    pub sender: Sender,
    pub receiver: Receiver,
}

impl Station {
    /// Takes in a datagram and returns the answer to send back, if it has one.
    pub fn receive(
        &mut self,
        now: Time,
        options: &Options,
        from: Route,
        datagram: &[u8],
    ) -> Option<Vec<u8>> {
        match Frame::decode(datagram)? {
            Frame::Data { id, message } => self.receiver.receive(now, options, from, id, message),
            Frame::Ack { id, more } => {
                let listed = listed_ids(if options.list_acks { more } else { &[] });
                for id in [id].into_iter().chain(listed) {
                    self.sender.acknowledge(now, from.peer, id);
                }
                None
            }
        }
    }

    /// When [`Sender::resend`] or [`Receiver::repeat`] next has a frame.
    pub fn next_deadline(&self) -> Option<Time> {
        earliest([self.sender.next_resend(), self.receiver.next_repeat()])
    }
}
