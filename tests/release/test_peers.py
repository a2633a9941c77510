"""The release and today's library talk to each other, and today's resumes the release's states."""

import random
import subprocess

import pytest
from versions import FEATURES, PATIENCE, RELEASE, TODAY

LOSSY = {"SimulatedLoss": 10, "SimulatedDuplicates": 2, "SimulatedDelay": 2, "SimulatedJitter": 2}
MODES = {
    "plain": {},
    "key": {},
    "two-way": {"UseTwoWayHandshake": True},
    "shared-port": {"ShareListenerPort": True},
    "classic": {"UseClassicFraming": True, "ExchangeKeys": True},
    "dtls": {},
}
both_roles = pytest.mark.parametrize(
    "versions", [(RELEASE, TODAY), (TODAY, RELEASE)], ids="{0[0]}-calls-{0[1]}".format
)


@pytest.fixture
def settings(mode, key_file, tmp_path):
    if mode == "key":
        return {"PreSharedKeyFile": key_file}
    if mode != "dtls":
        return MODES[mode]
    if "dtls" not in FEATURES:
        pytest.skip("needs a build with DTLS")
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=node"
    command = ["openssl", *request.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    files = {"DTLSCertificateFile": certificate, "DTLSCAFile": certificate}
    return {"DTLS": True, "DTLSPrivateKeyFile": key, **files}


def messages(seed, sizes):
    chance = random.Random(seed)
    return [chance.randbytes(size) for size in sizes]


def close_in_good_order(first, second):
    # A last word that is lost is not what these tests are about.
    for end in first, second:
        end.flush()
    for end in first, second:
        end.set("SimulatedLoss", 0)
    first.start_close()
    assert (first.wait_closed(), second.wait_closed()) == ((0, "LOCAL"), (0, "PEER"))


@both_roles
@pytest.mark.parametrize("mode", MODES)
def test_messages_cross_a_lossy_link(join, versions, mode, settings):
    ends = join(*versions, {**settings, **LOSSY})
    for seed, (sender, receiver) in enumerate([ends, ends[::-1]]):
        assert sender.describe() == (mode in ("key", "dtls"), mode == "classic")
        sent = messages(seed, [1, 1400, 1500, *[200] * 50, 40_000])
        sender.send(sent)
        assert receiver.receive(len(sent)) == sent
        sender.send(sent, sequenced=False)
        assert sorted(receiver.receive(len(sent))) == sorted(sent)
        sender.write(sent[-1])
        assert receiver.read(len(sent[-1])) == sent[-1]
    close_in_good_order(*ends)


@both_roles
@pytest.mark.parametrize("mode", ["plain", "key", "classic"])
def test_either_side_cancels_sends_unreliably_and_moves(join, versions, settings):
    ends = join(*versions, settings)
    for sender, receiver in ends, ends[::-1]:
        sender.set("SimulatedLoss", 100)
        sender.send([bytes(5000)], tag=1)
        sender.cancel(1)
        sender.set("SimulatedLoss", 0)
        sender.send([b"after the gap"], tag=2)
        assert receiver.tag_of_next() == 2
        sender.reestablish()
        sender.send([b"unreliable"], reliable=False, tag=3)
        assert receiver.tag_of_next() == 3
    close_in_good_order(*ends[::-1])


@pytest.mark.parametrize("peer_version", [RELEASE, TODAY], ids=str)
@pytest.mark.parametrize("role", ["client", "server"])
@pytest.mark.parametrize("mode", ["plain", "key", "classic"])
def test_a_state_saved_by_the_release_resumes(start, join, peer_version, role, mode, settings):
    if role == "client":
        old, peer = join(RELEASE, peer_version, settings)
    else:
        peer, old = join(peer_version, RELEASE, settings)
    unread, unsent = messages(1, [10, 3000, 20]), messages(2, [3000, 5, 9000, 700])
    peer.send([b"half read", *unread])
    peer.flush()
    assert old.read(5) == b"half "
    old.set("DebugStateCapture", True)
    old.set("DataBufferingTime", 1_000_000)
    old.send(unsent)
    old.write(b"held")

    state = old.suspend()
    assert unread[1] in state
    new = start(TODAY)
    new.resume(state)
    assert new.describe() == (mode == "key", mode == "classic")
    assert new.read(4) == b"read"
    assert new.receive(len(unread)) == unread
    new.flush()
    assert peer.receive(len(unsent) + 1) == [*unsent, b"held"]
    for sender, receiver in (new, peer), (peer, new):
        sender.set("SimulatedLoss", 10)
        sender.send(unsent)
        assert receiver.receive(len(unsent)) == unsent
    close_in_good_order(new, peer)


@both_roles
@pytest.mark.parametrize("mode", ["plain", "key"])
def test_lanes_are_refused_in_words_and_the_connection_goes_on(join, versions, settings):
    ends = dict(zip(versions, join(*versions, settings)))
    errors = ends[TODAY].lane_errors()
    assert [kind for kind, _ in errors] == ["UnsupportedError"] * 2
    assert all("no lanes" in text and "release" in text for _, text in errors)
    ends[TODAY].send([b"still here"])
    assert ends[RELEASE].receive(1) == [b"still here"]
    close_in_good_order(*ends.values())


@both_roles
def test_cat_closes_by_its_wait_as_the_release_does(versions):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    client, server = ([version.built / "mockets", "cat"] for version in versions)
    with subprocess.Popen([*server, "--listen=0", "--bind=127.0.0.1"], **pipes) as listener:
        try:
            port = listener.stderr.readline().split()[-1]
            # The listener's input stays open.
            subprocess.run([*client, "127.0.0.1", port], input=b"ask", timeout=PATIENCE, check=True)
            assert listener.stdout.read(3) == b"ask"
        finally:
            listener.kill()
