"""A hub and a node, each in a network namespace of its own, joined by a veth pair."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

# Only a guard against a hang.
PATIENCE = 30
HUB, HUB_ALIAS, NODE, NODE_LATER = "10.9.0.1", "10.9.0.2", "10.9.0.11", "10.9.0.12"
PORT = 7000
CLASSIC = {"UseClassicFraming": True, "ExchangeKeys": True}
EITHER_PORT = pytest.mark.parametrize("shared", [False, True], ids=["own port", "shared port"])


class Host:
    def __init__(self, environment=None):
        command = ["unshare", "--net", sys.executable, Path(__file__).with_name("host.py")]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=environment
        )
        self._answer()

    def run(self, statement):
        print(statement, file=self.process.stdin, flush=True)
        return self._answer()

    def get(self, expression):
        return self.run(f"answer = {expression}")

    def ip(self, *commands):
        for command in commands:
            self.run(f"ip({command!r})")

    def change_address(self, old, new):
        self.ip(f"address del {old}/24 dev radio", f"address add {new}/24 dev radio")

    def _answer(self):
        answer = ast.literal_eval(self.process.stdout.readline())
        assert not isinstance(answer, dict), answer
        return answer


@pytest.fixture
def hosts():
    hub, node = Host(), Host()
    try:
        hub.ip(f"link add radio type veth peer name radio netns {node.process.pid}")
        hub.ip(f"address add {HUB}/24 dev radio", "link set radio up")
        node.ip(f"address add {NODE}/24 dev radio", "link set radio up")
        yield hub, node
    finally:
        for host in (hub, node):
            host.process.kill()
            host.process.communicate()


def connect(hub, node, settings, address=HUB, bind=None):
    hub.run(f"listener = mockets.listen({PORT}, settings={settings})")
    node.run(f"end = mockets.connect({address!r}, {PORT}, bind={bind}, settings={settings})")
    hub.run(f"end = listener.accept({PATIENCE})")
    send_both_ways(hub, node, b"before")
    expect_both_ways(hub, node, b"before")


def send_both_ways(hub, node, word):
    for host in (hub, node):
        host.run(
            f"for index in range(20): end.send({word} * 500 + bytes([index]), timeout={PATIENCE})"
        )


def expect_both_ways(hub, node, word):
    for host in (hub, node):
        received = host.get(f"[end.receive({PATIENCE}).data for _ in range(20)]")
        assert received == [word * 500 + bytes([index]) for index in range(20)]


def assert_flowing(hub, node):
    send_both_ways(hub, node, b"after")
    expect_both_ways(hub, node, b"after")


def peer_of(host):
    return host.get("end.peer_address.host")


@EITHER_PORT
def test_a_node_changes_address_with_data_under_way(hosts, shared):
    hub, node = hosts
    connect(hub, node, {"ShareListenerPort": shared})
    node.ip(f"address del {NODE}/24 dev radio")
    send_both_ways(hub, node, b"between")
    node.ip(f"address add {NODE_LATER}/24 dev radio")
    expect_both_ways(hub, node, b"between")
    assert peer_of(hub) == NODE_LATER


def test_an_encrypted_node_changes_address(hosts, tmp_path):
    hub, node = hosts
    (tmp_path / "key").write_text("5a" * 32)
    connect(hub, node, {"PreSharedKeyFile": str(tmp_path / "key")})
    node.change_address(NODE, NODE_LATER)
    assert_flowing(hub, node)
    assert peer_of(hub) == NODE_LATER


@EITHER_PORT
def test_the_hub_changes_address(hosts, shared):
    hub, node = hosts
    connect(hub, node, {"ShareListenerPort": shared})
    hub.change_address(HUB, HUB_ALIAS)
    assert_flowing(hub, node)
    assert peer_of(node) == HUB_ALIAS


@EITHER_PORT
@pytest.mark.parametrize("framing", [{}, CLASSIC], ids=["native", "classic"])
def test_a_listener_on_all_addresses_replies_from_the_one_that_was_called(hosts, framing, shared):
    hub, node = hosts
    # Left to itself, the kernel would send from the first address.
    hub.ip(f"address add {HUB_ALIAS}/24 dev radio")
    connect(hub, node, {"ShareListenerPort": shared, **framing}, address=HUB_ALIAS)
    assert peer_of(node) == HUB_ALIAS
    node.change_address(NODE, NODE_LATER)
    node.run(f"end.reestablish(timeout={PATIENCE})")
    assert_flowing(hub, node)
    assert (peer_of(node), peer_of(hub)) == (HUB_ALIAS, NODE_LATER)


@pytest.mark.parametrize("framing", [{}, CLASSIC], ids=["native", "classic"])
def test_a_bound_node_reestablishes_after_losing_its_address(hosts, framing):
    hub, node = hosts
    connect(hub, node, framing, bind=(NODE, 0))
    node.change_address(NODE, NODE_LATER)
    node.run(f"end.reestablish(timeout={PATIENCE})")
    assert_flowing(hub, node)
    assert peer_of(hub) == NODE_LATER


def test_a_connection_resumes_at_another_address(hosts):
    hub, node = hosts
    connect(hub, node, {"ShareListenerPort": True})
    send_both_ways(hub, node, b"between")
    node.run(f"end.suspend(flush_timeout=0, timeout={PATIENCE}); state = end.saved_state()")
    node.change_address(NODE, NODE_LATER)
    node.run(f"end = mockets.Connection(); end.resume(state, timeout={PATIENCE})")
    expect_both_ways(hub, node, b"between")
    assert peer_of(hub) == NODE_LATER
