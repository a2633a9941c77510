//! A relay that sees, and may lose, every datagram of one client's connection.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::{HOST, millis};

/// It has the listener's port number at another address, so that a client which is told of a
/// shared port stays with it.
pub struct Tap {
    pub host: &'static str,
    seen: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Tap {
    /// The listener must be bound to [`HOST`] alone, and share its port.
    pub fn new(port: u16, mut passes: impl FnMut(&[u8]) -> bool + Send + 'static) -> Self {
        let host = "127.0.0.2";
        let socket = UdpSocket::bind((host, port)).unwrap();
        socket.set_read_timeout(Some(millis(20))).unwrap();
        let server = SocketAddr::new(HOST.parse().unwrap(), port);
        let seen = Arc::new(Mutex::new(Vec::new()));
        let record = Arc::downgrade(&seen);
        thread::spawn(move || {
            let (mut buffer, mut client) = ([0; 4096], server);
            while let Some(seen) = record.upgrade() {
                let Ok((length, from)) = socket.recv_from(&mut buffer) else { continue };
                let datagram = &buffer[..length];
                seen.lock().unwrap().push(datagram.to_vec());
                if from != server {
                    client = from;
                }
                if passes(datagram) {
                    _ = socket.send_to(datagram, if from == server { client } else { server });
                }
            }
        });
        Self { host, seen }
    }

    pub fn datagrams(&self) -> Vec<Vec<u8>> {
        self.seen.lock().unwrap().clone()
    }

    pub fn saw(&self, text: &[u8]) -> bool {
        self.datagrams().iter().any(|seen| seen.windows(text.len()).any(|window| window == text))
    }
}
