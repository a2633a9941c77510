//! The library's unit tests share this file.

use std::net::UdpSocket;
use std::process::Command;

/// The IPv6 loopback address. If the host has none, that is reported as a skip.
pub fn loopback() -> Option<&'static str> {
    if UdpSocket::bind("[::1]:0").is_ok() {
        return Some("::1");
    }
    let test = format!("part of {}", std::thread::current().name().unwrap_or("a test"));
    let mut skip = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/skip"));
    assert!(skip.args([&test, "IPv6"]).status().unwrap().success(), "the host has no IPv6");
    None
}
