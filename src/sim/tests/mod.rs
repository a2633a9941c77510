//! A file for each behaviour.

mod goals;
mod random_links;
mod random_runs;

use crate::config::{PreSharedKey, Settings};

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
