//! What the public API cannot set up. The other tests are in `tests/endpoint`.

use std::time::Duration;

use super::{Mocket, ServerMocket};
use crate::{ErrorKind, SendOptions, net};

const GUARD: Option<Duration> = Some(Duration::from_secs(60));

#[test]
fn a_forked_child_gets_errors_and_leaves_the_parent_connected() {
    let server = ServerMocket::new();
    let port = server.listen(Some("127.0.0.1"), 0).unwrap();
    let client = Mocket::new();
    client.connect("127.0.0.1", port, GUARD).unwrap();
    let accepted = server.accept(GUARD).unwrap();

    assert!(net::holds_in_forked_child(|| {
        let kinds = [client.receive(None).err(), server.accept(None).err(), client.close().err()];
        client.release();
        server.release();
        kinds.iter().all(|error| error.as_ref().map(|it| it.kind()) == Some(ErrorKind::WrongState))
    }));
    accepted.send(b"still here", &SendOptions::default()).unwrap();
    assert_eq!(client.receive(GUARD).unwrap().data, b"still here");
}
