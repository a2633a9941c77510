use std::fmt::Debug;
use std::net::{SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use mockets::{ErrorKind, Flow, Mocket, SendOptions, ServerMocket};

/// Only keeps a broken test from hanging.
pub const GUARD: Option<Duration> = Some(Duration::from_secs(60));
pub const NOW: Option<Duration> = Some(Duration::ZERO);
pub const HOST: &str = "127.0.0.1";

pub type Keys<'a> = &'a [(&'a str, &'a str)];
pub const TWO_WAY: Keys = &[("UseTwoWayHandshake", "true")];
pub const SHARED_PORT: Keys = &[("ShareListenerPort", "true")];
/// Notices silence quickly.
pub const WATCHFUL: Keys = &[("KeepAliveTimeout", "50"), ("UDPReceiveTimeout", "500")];

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// With a linger time, so that a failed test ends.
pub fn client(keys: Keys) -> Mocket {
    let client = Mocket::new();
    client.set("LingerTime", "20000").unwrap();
    keys.iter().for_each(|(key, value)| client.set(key, value).unwrap());
    client
}

pub fn listener(keys: Keys) -> (ServerMocket, u16) {
    let server = ServerMocket::new();
    server.set("LingerTime", "20000").unwrap();
    keys.iter().for_each(|(key, value)| server.set(key, value).unwrap());
    let port = server.listen(None, 0).unwrap();
    (server, port)
}

pub fn connected(port: u16, keys: Keys) -> Mocket {
    let client = client(keys);
    client.connect(HOST, port, GUARD).unwrap();
    client
}

/// A client and the connection accepted from it.
pub fn pair(keys: Keys) -> (Mocket, Mocket) {
    let (server, port) = listener(keys);
    (connected(port, keys), server.accept(GUARD).unwrap())
}

pub fn send(from: &Mocket, data: &[u8]) {
    from.send(data, &options(|it| it.enqueue_timeout = GUARD)).unwrap();
}

pub fn receive(at: &Mocket) -> Vec<u8> {
    at.receive(GUARD).unwrap().data
}

pub fn assert_talk(first: &Mocket, second: &Mocket) {
    send(first, b"ping");
    assert_eq!(receive(second), b"ping");
    send(second, b"pong");
    assert_eq!(receive(first), b"pong");
}

pub fn options(change: impl FnOnce(&mut SendOptions)) -> SendOptions {
    let mut options = SendOptions::default();
    change(&mut options);
    options
}

pub fn on(flow: Flow) -> SendOptions {
    options(|it| it.flow = flow)
}

pub fn pattern(seed: usize, length: usize) -> Vec<u8> {
    (0..length).map(|index| (seed * 131 + index * 7 + index / 251) as u8).collect()
}

pub fn kind<T: Debug>(result: mockets::Result<T>) -> ErrorKind {
    result.unwrap_err().kind()
}

pub fn mute(connection: &Mocket, muted: bool) {
    connection.set("SimulatedLoss", if muted { "100" } else { "0" }).unwrap();
}

/// Ends both sides without the wait that closing over a dead link takes.
pub fn abort(first: &Mocket, second: &Mocket) {
    _ = (first.abort(), second.abort());
}

/// Sends until the queue has no room, and tells how many messages that took.
pub fn fill(connection: &Mocket, length: usize) -> usize {
    let at_once = options(|it| it.enqueue_timeout = NOW);
    let refusal = |_: &usize| connection.send(&vec![1; length], &at_once).is_err();
    (0..1_000_000).find(refusal).expect("the send queue has no bound")
}

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(Some(started.elapsed()) < GUARD, "the condition never held");
        thread::sleep(millis(2));
    }
}

/// A port that is ours, and where nothing answers.
pub fn silent_port() -> (UdpSocket, u16) {
    let socket = UdpSocket::bind((HOST, 0)).unwrap();
    socket.set_read_timeout(GUARD).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

/// A process that another test is starting holds our sockets for a moment, so a test must either
/// wait for this or be alone.
pub fn is_free(port: u16) -> bool {
    UdpSocket::bind((HOST, port)).is_ok()
}

/// Runs the calling test again, alone and in an empty directory, after a line of shell.
/// True in that run.
pub fn is_alone(setup: &str) -> bool {
    if env::var_os("MOCKETS_TEST_ALONE").is_some() {
        return true;
    }
    let name = thread::current().name().unwrap().to_owned();
    let directory = format!("{}/{name}-{}", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    fs::create_dir_all(&directory).unwrap();
    let run = Command::new("sh")
        .args(["-c", &format!("{setup} && exec \"$0\" --exact {name}")])
        .arg(env::current_exe().unwrap())
        .env("MOCKETS_TEST_ALONE", "1")
        .current_dir(&directory)
        .output()
        .unwrap();
    fs::remove_dir_all(&directory).unwrap();
    let report = String::from_utf8_lossy(&run.stdout);
    assert!(run.status.success() && report.contains("1 passed"), "{report}");
    false
}

/// Stands between one client and a listener, for the handshake.
pub struct Relay {
    pub port: u16,
    stop: Arc<AtomicBool>,
}

impl Relay {
    /// `passes` is told whether a datagram comes from the listener.
    pub fn new(to: u16, mut passes: impl FnMut(bool) -> bool + Send + 'static) -> Self {
        let (socket, port) = silent_port();
        socket.set_read_timeout(Some(millis(20))).unwrap();
        let server = SocketAddr::new(HOST.parse().unwrap(), to);
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        thread::spawn(move || {
            let (mut buffer, mut client) = ([0; 2048], server);
            while !stopped.load(Ordering::Relaxed) {
                let Ok((length, from)) = socket.recv_from(&mut buffer) else { continue };
                if from != server {
                    client = from;
                }
                if passes(from == server) {
                    _ = socket
                        .send_to(&buffer[..length], if from == server { client } else { server });
                }
            }
        });
        Self { port, stop }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}
