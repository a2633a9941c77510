"""A hub and a node with two links, `radio` and `sat`, between them or to a router."""

import time
from contextlib import suppress
from pathlib import Path

from test_roaming import PATIENCE, PORT, Host, assert_flowing

BOTH = "radio, sat"
ONE_PATH = "using one path only"
SUBNETS = {"radio": 1, "sat": 2, "core": 3}
HUB, NODE, ROUTER = 1, 2, 9
# More than all the packets that keep a link alive during a test.
LOAD = 50_000


def address(link, host, family=4):
    return ("10.9.{}.{}" if family == 4 else "fd00:{}::{}").format(SUBNETS[link], host)


def wait_for(read, wanted):
    deadline = time.monotonic() + PATIENCE
    while (found := read()) != wanted and time.monotonic() < deadline:
        time.sleep(0.02)
    assert found == wanted


class Station(Host):
    def __init__(self, number, environment=None):
        super().__init__(environment)
        self.number = number
        self.sysctl("ipv4/conf/all/rp_filter", 2)
        self.sysctl("ipv6/conf/default/accept_dad", 0)

    def sysctl(self, name, value):
        self.run(f"print({value}, file=open('/proc/sys/net/{name}', 'w'), flush=True)")

    def wire(self, link, other, family=4):
        self.ip(f"link add {link} type veth peer name {link} netns {other.process.pid}")
        for end in (self, other):
            own = f"{address(link, end.number, family)}/{24 if family == 4 else 64}"
            end.ip(f"address add {own} dev {link}", f"link set {link} up")
        # The kernel would otherwise take up to a second to call the link running.
        for end in (self, other):
            end.ip(f"link show dev {link}")

    def sent(self):
        """The bytes that have left by each link, as the kernel counts them."""
        lines = Path(f"/proc/{self.process.pid}/net/dev").read_text().splitlines()[2:]
        return {words[0].rstrip(":"): int(words[9]) for words in map(str.split, lines)}

    def paths(self, expression="path.interface, path.state.name"):
        return sorted(self.get(f"[({expression}) for path in end.paths()]"))

    def await_active(self, *links):
        """Waits until the paths that carry data are those by these interfaces."""
        wait_for(lambda: [link for link, state in self.paths() if state == "ACTIVE"], list(links))

    def await_path_event(self, kind):
        events = f"end.events({PATIENCE})"
        return self.get(f"next(it.path_id for it in {events} if it.kind.name == {kind!r})")


class Radios:
    def __init__(self, hub_environment=None, node_environment=None):
        self.hub, self.node = Station(HUB, hub_environment), Station(NODE, node_environment)
        self.router = None

    def close(self):
        for host in filter(None, (self.hub, self.node, self.router)):
            host.process.kill()
            with suppress(BrokenPipeError):
                host.process.communicate()

    def wire(self, *links, family=4):
        for link in links or ("radio", "sat"):
            self.hub.wire(link, self.node, family)

    def route(self, near, far, family=4):
        """`near` has both links to a router, and prefers the radio. `far` has one, `core`."""
        self.router = Station(ROUTER)
        self.router.sysctl("ipv4/ip_forward", 1)
        self.router.sysctl("ipv6/conf/all/forwarding", 1)
        for end, link, metric in ((near, "radio", 10), (near, "sat", 20), (far, "core", 10)):
            end.wire(link, self.router, family)
            gateway = address(link, ROUTER, family)
            end.ip(f"route add default via {gateway} dev {link} metric {metric}")

    def listen(self, interfaces, settings=None):
        self.hub.run(f"listener = mockets.listen({PORT}, settings={keys(interfaces, settings)})")

    def connect(self, on_hub=BOTH, on_node=BOTH, settings=None, to="10.9.1.1"):
        self.listen(on_hub, settings)
        self.node.run(f"end = mockets.connect({to!r}, {PORT}, settings={keys(on_node, settings)})")
        self.accept()

    def accept(self):
        self.hub.run(f"end = listener.accept({PATIENCE})")
        self.assert_flowing()

    def assert_flowing(self):
        assert_flowing(self.hub, self.node)

    def await_path_count(self, count):
        for host in (self.hub, self.node):
            wait_for(lambda host=host: host.paths("path.state.name"), ["ACTIVE"] * count)

    def links_used(self, sender, counter=None):
        """The links by which `counter` sends messages of `sender`'s that ask for every path."""
        counter, receiver = counter or sender, self.node if sender is self.hub else self.hub
        before, count = counter.sent(), LOAD // 500
        for _ in range(count):
            sender.run("end.send(bytes(1000), every_path=True)")
            assert receiver.get(f"len(end.receive({PATIENCE}).data)") == 1000
        return sorted(link for link, sent in counter.sent().items() if sent - before[link] > LOAD)

    def assert_using(self, *links):
        assert [self.links_used(host) for host in (self.hub, self.node)] == [list(links)] * 2


def keys(interfaces, settings):
    return ({"Interfaces": interfaces} if interfaces else {}) | (settings or {})
