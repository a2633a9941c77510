//! Everything in `mockets.h`, which `build.rs` generates from these files in this order.
//!
//! The doc comments become the header's, so they speak to C programmers.
#![allow(non_camel_case_types)]

// Blank lines keep the formatter from sorting them.
mod library;

mod address;

mod connection;

mod send;

mod sender;

mod receive;

mod stream;

mod lane;

mod events;

mod state;

mod stats;

mod paths;

mod mobility;

mod server;

mod security;

mod carrier;

#[cfg(test)]
mod tests {
    #[test]
    fn the_committed_header_is_the_generated_one() {
        let generated = include_str!(concat!(env!("OUT_DIR"), "/mockets.h"));
        let committed = include_str!("../../../include/mockets.h");
        assert!(generated == committed, "include/mockets.h is out of date: run `make header`");
    }
}
