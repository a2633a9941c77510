//! DTLS between two ends of this library.

use mockets::{ErrorKind, ServerMocket};

use crate::certificates::Authority;
use crate::support::*;
use crate::tap::Tap;

/// A certificate, its key, and the CA file.
type Files = [String; 3];

fn keys<'a>([certificate, key, authority]: &'a Files, more: Keys<'a>) -> Vec<(&'a str, &'a str)> {
    let own = [
        ("DTLS", "true"),
        ("DTLSCertificateFile", certificate),
        ("DTLSPrivateKeyFile", key),
        ("DTLSCAFile", authority),
    ];
    [own.as_slice(), more].concat()
}

fn tapped_listener(files: &Files) -> (ServerMocket, u16) {
    let server = ServerMocket::new();
    keys(files, SHARED_PORT).iter().for_each(|(key, value)| server.set(key, value).unwrap());
    let port = server.listen(Some(HOST), 0).unwrap();
    (server, port)
}

#[test]
fn connections_carry_messages_in_every_arrangement() {
    let authority = Authority::new();
    let files = authority.issue();
    for more in [&[], SHARED_PORT, TWO_WAY, &[("UseClassicFraming", "true")], &[("MTU", "128")]] {
        let (server, port) = listener(&keys(&files, more));
        let connect = || (connected(port, &keys(&files, more)), server.accept(GUARD).unwrap());
        for (client, accepted) in [connect(), connect()] {
            assert!(client.is_encrypted() && accepted.is_encrypted());
            assert_talk(&accepted, &client);
            send(&client, &pattern(1, 50_000));
            assert_eq!(receive(&accepted), pattern(1, 50_000));
        }
    }
}

#[test]
fn only_records_within_the_mtu_are_on_the_wire() {
    let authority = Authority::new();
    let files = authority.issue();
    let (server, port) = tapped_listener(&files);
    let tap = Tap::new(port, |_| true);
    let client = client(&keys(&files, &[("UseClassicFraming", "true")]));
    client.connect(tap.host, port, GUARD).unwrap();
    let accepted = server.accept(GUARD).unwrap();
    let message = b"attack at dawn".repeat(1000);
    send(&client, &message);
    assert_eq!(receive(&accepted), message);
    assert!(!tap.saw(b"at dawn"));
    assert!(tap.datagrams().iter().all(|seen| (20..=23).contains(&seen[0]) && seen[1] == 0xfe));
    assert_eq!(tap.datagrams().iter().map(Vec::len).max(), Some(1450));
}

#[test]
fn any_step_of_the_two_handshakes_may_be_lost() {
    let authority = Authority::new();
    let files = authority.issue();
    for lost in 0..10 {
        let (server, port) = tapped_listener(&files);
        let mut count = 0..;
        let tap = Tap::new(port, move |_| count.next() != Some(lost));
        let client = client(&keys(&files, &[("UDPReceiveConnectionTimeout", "50")]));
        client.connect(tap.host, port, GUARD).unwrap();
        let accepted = server.accept(GUARD).unwrap();
        assert_talk(&client, &accepted);
        abort(&client, &accepted);
    }
}

#[test]
fn a_ca_file_keeps_out_those_it_did_not_vouch_for() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    let (member, stranger) = (ours.issue(), theirs.issue());
    let trusting: Keys = &[("DTLSCAFile", "none")];
    for (listeners, clients, complaint) in [
        (keys(&stranger, trusting), keys(&member, &[]), "certificate is not trusted"),
        (keys(&member, &[]), keys(&stranger, trusting), "alert"),
    ] {
        let (server, port) = listener(&listeners);
        let fault = client(&clients).connect(HOST, port, GUARD).unwrap_err();
        assert_eq!(fault.kind(), ErrorKind::Security);
        assert!(fault.to_string().contains(complaint), "{fault}");
        assert_eq!(kind(server.accept(NOW)), ErrorKind::TimedOut);
    }

    let (server, port) = listener(&keys(&member, trusting));
    assert_talk(&connected(port, &keys(&stranger, trusting)), &server.accept(GUARD).unwrap());
}

#[test]
fn a_connection_refuses_to_move_and_goes_on() {
    let authority = Authority::new();
    let (client, accepted) = pair(&keys(&authority.issue(), &[]));
    for end in [&client, &accepted] {
        assert_eq!(kind(end.suspend(GUARD, GUARD)), ErrorKind::Unsupported);
        assert_eq!(kind(end.reestablish(GUARD)), ErrorKind::Unsupported);
    }
    assert_talk(&client, &accepted);
}

#[test]
fn dtls_and_plaintext_never_meet() {
    let authority = Authority::new();
    let files = authority.issue();
    let dtls = keys(&files, &[]);
    for (listeners, clients) in [(dtls.as_slice(), [].as_slice()), (&[], &dtls)] {
        let (server, port) = listener(listeners);
        let fault = client(clients).connect(HOST, port, Some(millis(300))).unwrap_err();
        assert_eq!(fault.kind(), ErrorKind::NoAnswer);
        assert_eq!(fault.to_string().contains("DTLS"), !clients.is_empty());
        assert_eq!(kind(server.accept(NOW)), ErrorKind::TimedOut);
    }
}

#[test]
fn files_that_cannot_be_used_are_named() {
    let authority = Authority::new();
    let (files, others) = (authority.issue(), authority.issue());
    let (_socket, port) = silent_port();
    for (key, value, complaint) in [
        ("DTLSCertificateFile", "auto", "-cert.pem as the DTLS certificate: No such file"),
        ("DTLSCertificateFile", &files[1], "key.pem as the DTLS certificate"),
        ("DTLSPrivateKeyFile", "auto", "-key.pem as the DTLS private key: No such file"),
        ("DTLSPrivateKeyFile", &others[1], "key.pem as the DTLS private key"),
        ("DTLSCAFile", &files[1], "key.pem as the DTLS CA file"),
        ("DTLS", "false", "DTLS is off"),
    ] {
        let change = [(key, value)];
        let (server, client) = (ServerMocket::new(), client(&keys(&files, &change)));
        keys(&files, &change).iter().for_each(|(key, value)| server.set(key, value).unwrap());
        for fault in [server.listen(Some(HOST), 0).err(), client.connect(HOST, port, GUARD).err()] {
            let fault = fault.unwrap();
            assert_eq!(fault.kind(), ErrorKind::Security);
            assert!(fault.to_string().contains(complaint), "{fault}");
        }
    }
}
