"""A hub and a node with a third host between them, on paths that take less than 1500 bytes."""

from pathlib import Path

import pytest
from test_roaming import PATIENCE, PORT, Host

ADDRESSES = {4: ("10.9.{}.{}", 24), 6: ("fd00:{}::{}", 64)}
EITHER_FAMILY = pytest.mark.parametrize("family", [4, 6], ids=["IPv4", "IPv6"])
# A veth pair passes a run of datagrams whole, whatever its MTU.
EACH_DATAGRAM = {"DisableOffload": True}
MESSAGE = "bytes(range(250)) * 800"


class Network:
    def __init__(self):
        self.hub, self.middle, self.node = Host(), Host(), Host()

    def wire(self, end, port, own_mtu, port_mtu):
        peer = f"peer name {port} mtu {port_mtu} netns {self.middle.process.pid}"
        end.ip(f"link add radio mtu {own_mtu} type veth {peer}", "link set radio up")
        self.middle.ip(f"link set {port} up")

    def bridge(self, family, interfaces, path):
        """The bridge drops what exceeds `path`, and tells nobody."""
        self.middle.ip("link add bridge type bridge", "link set bridge up")
        for number, end in enumerate([self.hub, self.node], 1):
            self.wire(end, f"port{number}", interfaces, path)
            self.middle.ip(f"link set port{number} master bridge")
            give_address(end, "radio", family, 1, number)

    def route(self, family, path):
        """The router sends ICMP about what exceeds `path`, or fragments it if it may."""
        for switch in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
            self.middle.run(f"print(1, file=open('/proc/sys/net/{switch}', 'w'), flush=True)")
        for subnet, end in enumerate([self.hub, self.node], 1):
            self.wire(end, f"port{subnet}", 1500, 1500)
            own = give_address(end, "radio", family, subnet, subnet)
            gateway = give_address(self.middle, f"port{subnet}", family, subnet, 9)
            self.middle.ip(f"route add {own} dev port{subnet} mtu lock {path}")
            end.ip(f"route add default via {gateway}")

    def connect(self, family, settings):
        address = ADDRESSES[family][0].format(1, 1)
        self.hub.run(f"listener = mockets.listen({PORT}, settings={settings})")
        self.node.run(f"end = mockets.connect({address!r}, {PORT}, settings={settings})")
        self.hub.run(f"end = listener.accept({PATIENCE})")

    def exchange(self):
        for host in (self.hub, self.node):
            host.run(f"end.send({MESSAGE})")
        for host in (self.hub, self.node):
            assert host.get(f"end.receive({PATIENCE}).data == {MESSAGE}")

    def fragments(self):
        """How many IP fragments have reached the two ends."""
        count = 0
        for host in (self.hub, self.node):
            counters = Path(f"/proc/{host.process.pid}/net")
            names, values = map(str.split, (counters / "snmp").read_text().splitlines()[:2])
            count += int(values[names.index("ReasmReqds")])
            words = (counters / "snmp6").read_text().split()
            count += int(words[words.index("Ip6ReasmReqds") + 1])
        return count


def give_address(host, device, family, subnet, number):
    pattern, prefix = ADDRESSES[family]
    address = pattern.format(subnet, number)
    host.ip(f"address add {address}/{prefix} dev {device}" + " nodad" * (family == 6))
    return address


@pytest.fixture
def network():
    network = Network()
    yield network
    for host in (network.hub, network.middle, network.node):
        host.process.kill()
        host.process.communicate()


@EITHER_FAMILY
@pytest.mark.parametrize("settings", [{}, {"ShareListenerPort": True}, {"UseClassicFraming": True}])
def test_packets_fit_a_narrow_interface(network, family, settings):
    network.bridge(family, interfaces=1280, path=1280)
    network.connect(family, settings)
    network.exchange()
    assert network.fragments() == 0


@EITHER_FAMILY
def test_native_packets_follow_an_interface_that_narrows(network, family):
    network.bridge(family, interfaces=1500, path=1500)
    network.connect(family, {})
    network.exchange()
    for host in (network.hub, network.node):
        host.ip("link set radio mtu 1280")
    network.exchange()
    assert network.fragments() == 0


@EITHER_FAMILY
@pytest.mark.parametrize("is_classic", [False, True], ids=["native", "classic"])
def test_only_classic_packets_are_fragmented_for_a_narrow_router(network, family, is_classic):
    network.route(family, path=1280)
    network.connect(family, {"UseClassicFraming": is_classic, **EACH_DATAGRAM})
    network.exchange()
    assert (network.fragments() > 0) == is_classic


@EITHER_FAMILY
@pytest.mark.parametrize("interfaces", [1280, 1500], ids=["narrow interface", "black hole"])
def test_dtls_connects_and_carries_data_on_a_narrow_path(network, dtls, family, interfaces):
    network.bridge(family, interfaces, path=1280)
    network.connect(family, dtls | EACH_DATAGRAM)
    network.exchange()
    assert network.fragments() == 0
