use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::Duration;

use mockets::{Carrier, ErrorKind, Mocket, ServerMocket};

use crate::support::*;

type Letter = (Vec<u8>, SocketAddr);

/// A network in memory: a mailbox for each port.
#[derive(Clone, Default)]
struct Ether(Arc<Mutex<HashMap<u16, mpsc::Sender<Letter>>>>);

impl Ether {
    fn radio(&self, has_instances: bool) -> Box<dyn Carrier> {
        Box::new(Radio { ether: self.clone(), has_instances, bound: OnceLock::new() })
    }

    fn open_ports(&self) -> usize {
        self.0.lock().unwrap().len()
    }
}

struct Radio {
    ether: Ether,
    has_instances: bool,
    bound: OnceLock<(SocketAddr, Mutex<mpsc::Receiver<Letter>>)>,
}

impl Carrier for Radio {
    fn bind(&self, address: SocketAddr) -> io::Result<()> {
        let mut ports = self.ether.0.lock().unwrap();
        let port = (address.port().max(1)..).find(|port| !ports.contains_key(port)).unwrap();
        let (slot, mailbox) = mpsc::channel();
        ports.insert(port, slot);
        self.bound.set((([127, 0, 0, 1], port).into(), Mutex::new(mailbox))).unwrap();
        Ok(())
    }

    fn local_address(&self) -> io::Result<SocketAddr> {
        Ok(self.bound.get().unwrap().0)
    }

    fn send_to(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        let ports = self.ether.0.lock().unwrap();
        let slot = ports.get(&to.port()).ok_or(io::ErrorKind::HostUnreachable)?;
        slot.send((datagram.to_vec(), self.local_address()?)).map_err(io::Error::other)
    }

    fn receive(&self, buffer: &mut [u8], timeout: Duration) -> io::Result<(usize, SocketAddr)> {
        match self.bound.get().unwrap().1.lock().unwrap().recv_timeout(timeout) {
            Ok((datagram, from)) => {
                buffer[..datagram.len()].copy_from_slice(&datagram);
                Ok((datagram.len(), from))
            }
            Err(mpsc::RecvTimeoutError::Timeout) => Err(io::ErrorKind::TimedOut.into()),
            Err(mpsc::RecvTimeoutError::Disconnected) => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    fn close(&self) {
        if let Ok(address) = self.local_address() {
            self.ether.0.lock().unwrap().remove(&address.port());
        }
    }

    fn new_instance(&self) -> io::Result<Option<Box<dyn Carrier>>> {
        Ok(self.has_instances.then(|| self.ether.radio(true)))
    }
}

fn connect_over(ether: &Ether, has_instances: bool, keys: Keys) -> (ServerMocket, Mocket, Mocket) {
    let server = ServerMocket::with_carrier(ether.radio(has_instances));
    assert_eq!(server.listen(None, 70), Ok(70));
    let client = Mocket::with_carrier(ether.radio(false));
    keys.iter().for_each(|(key, value)| client.set(key, value).unwrap());
    client.connect(HOST, 70, GUARD).unwrap();
    let accepted = server.accept(GUARD).unwrap();
    (server, client, accepted)
}

#[test]
fn connections_run_over_a_carrier_and_close_every_instance() {
    for (has_instances, keys, ports) in [(true, &[][..], 3), (false, &[], 2), (true, TWO_WAY, 2)] {
        let ether = Ether::default();
        let (server, client, accepted) = connect_over(&ether, has_instances, keys);
        assert_eq!(ether.open_ports(), ports);
        assert_eq!(kind(server.accept_on_port(71, NOW)), ErrorKind::Unsupported);
        drop(server);
        send(&client, &pattern(1, 100_000));
        assert!(receive(&accepted) == pattern(1, 100_000));
        assert_talk(&accepted, &client);
        drop((client, accepted));
        assert_eq!(ether.open_ports(), 0);
    }
}

#[test]
fn a_carrier_that_is_gone_ends_what_runs_over_it() {
    let ether = Ether::default();
    let (server, client, accepted) = connect_over(&ether, false, &[]);
    ether.0.lock().unwrap().clear();
    assert_eq!(kind(client.receive(GUARD)), ErrorKind::ConnectionLost);
    assert_eq!(kind(accepted.receive(GUARD)), ErrorKind::ConnectionLost);
    assert_eq!(kind(server.accept(GUARD)), ErrorKind::ConnectionLost);
}

#[test]
fn a_failed_connect_names_the_refusal_to_send() {
    let client = Mocket::with_carrier(Ether::default().radio(false));
    let failure = client.connect(HOST, 70, Some(millis(300))).unwrap_err();
    assert_eq!(failure.kind(), ErrorKind::NoAnswer);
    assert!(failure.to_string().contains("unreachable"), "{failure}");
}

#[test]
fn connections_move_between_carriers() {
    for has_instances in [true, false] {
        let ether = Ether::default();
        let (_server, client, accepted) = connect_over(&ether, has_instances, &[]);
        let before = accepted.local_address();
        accepted.reestablish(GUARD).unwrap();
        assert_eq!(accepted.local_address() != before, has_instances);
        assert_talk(&accepted, &client);

        client.suspend(GUARD, GUARD).unwrap();
        let moved = Mocket::with_carrier(ether.radio(false));
        moved.resume(&client.saved_state().unwrap(), GUARD).unwrap();
        assert_talk(&moved, &accepted);
        eventually(|| ether.open_ports() == 2 + usize::from(has_instances));
    }
}
