"""Connections that name their interfaces, on real links that come and go."""

import json
import os
import shutil

import pytest
from radios import BOTH, HUB, LOAD, NODE, ONE_PATH, ROUTER, Radios, address, keys, wait_for
from test_roaming import (
    EITHER_PORT,
    PATIENCE,
    PORT,
    expect_both_ways,
    send_both_ways,
)

# Each test costs a second, so not every combination is run.
FAMILIES_AND_FRAMINGS = pytest.mark.parametrize(("family", "is_classic"), [(4, True), (6, False)])
FAMILIES_AND_PORTS = pytest.mark.parametrize(("family", "shared"), [(4, True), (6, False)])
EITHER_FRAMING = pytest.mark.parametrize("is_classic", [False, True], ids=["native", "classic"])
EITHER_END = pytest.mark.parametrize("end", ["hub", "node"])


@pytest.fixture
def net():
    radios = Radios()
    yield radios
    radios.close()


@pytest.fixture
def joined(net):
    """Both ends name both links, and have a path on each."""
    net.wire()
    net.connect()
    net.await_path_count(2)
    return net


@pytest.fixture
def key(tmp_path):
    (tmp_path / "key").write_text("5a" * 32)
    return {"PreSharedKeyFile": str(tmp_path / "key")}


@FAMILIES_AND_FRAMINGS
def test_one_name_binds_a_client_against_its_routes(net, family, is_classic):
    net.route(net.node, net.hub, family)
    net.connect(None, "sat", {"UseClassicFraming": is_classic}, address("core", HUB, family))
    assert net.links_used(net.node) == ["sat"]
    assert net.hub.get("end.peer_address.host") == address("sat", NODE, family)
    assert net.node.get("warnings") == []


@FAMILIES_AND_FRAMINGS
def test_one_name_binds_a_listener_against_its_routes(net, family, is_classic):
    net.route(net.hub, net.node, family)
    net.connect("sat", None, {"UseClassicFraming": is_classic}, address("sat", HUB, family))
    assert net.links_used(net.hub) == ["sat"]
    with pytest.raises(AssertionError, match="NoAnswerError"):
        net.node.run(f"mockets.connect({address('radio', HUB, family)!r}, {PORT}, timeout=0.3)")


@FAMILIES_AND_PORTS
def test_a_client_reaches_a_plain_listener_by_each_gateway(net, family, shared):
    net.route(net.node, net.hub, family)
    net.connect(None, BOTH, {"ShareListenerPort": shared}, address("core", HUB, family))
    net.await_path_count(2)
    assert net.links_used(net.node) == net.links_used(net.hub, net.router) == ["radio", "sat"]


@FAMILIES_AND_PORTS
def test_a_plain_client_reaches_each_interface_of_a_listener(net, family, shared):
    net.route(net.hub, net.node, family)
    net.connect(BOTH, None, {"ShareListenerPort": shared}, address("radio", HUB, family))
    net.await_path_count(2)
    assert net.links_used(net.hub) == net.links_used(net.node, net.router) == ["radio", "sat"]


def test_a_listener_with_several_ipv6_addresses_on_an_interface_needs_a_route_for_each_source(net):
    net.route(net.hub, net.node, 6)
    net.hub.ip("address add fd00:2::5/64 dev sat")
    net.hub.ip(f"-6 route add default from fd00:2::/64 via {address('sat', ROUTER, 6)} dev sat")
    net.listen("sat")
    for called in (address("sat", HUB, 6), "fd00:2::5"):
        net.node.run(f"end = mockets.connect({called!r}, {PORT})")
        net.accept()
        assert net.node.get("end.peer_address.host") == called
        assert net.links_used(net.hub) == ["sat"]


@pytest.mark.parametrize(("families", "shared"), [((4, 6), False), ((6, 4), True)])
def test_two_ends_with_a_key_pair_their_interfaces_by_subnet(net, key, families, shared):
    links = dict(zip(["radio", "sat"], families))
    for link, family in links.items():
        net.wire(link, family=family)
    net.connect(settings=key | {"ShareListenerPort": shared}, to=address("radio", HUB, families[0]))
    net.await_path_count(2)
    for host, other in ((net.node, HUB), (net.hub, NODE)):
        wanted = [(link, address(link, other, family)) for link, family in links.items()]
        assert host.paths("path.interface, path.peer.host") == wanted
    net.assert_using("radio", "sat")


@EITHER_PORT
def test_a_client_behind_nat_keeps_both_paths_when_the_mappings_change(net, shared):
    if not shutil.which("nft"):
        pytest.skip("needs nftables")
    net.route(net.node, net.hub)
    rules = "add table nat; add chain nat out { type nat hook postrouting priority 100; };"
    rules += "add rule nat out oifname core masquerade random"
    net.router.run(f"subprocess.run(['nft', {rules!r}], check=True)")
    net.connect(None, BOTH, {"ShareListenerPort": shared}, address("core", HUB))
    net.await_path_count(2)
    assert net.hub.paths("path.peer.host") == [address("core", ROUTER)] * 2
    assert net.links_used(net.node) == net.links_used(net.hub, net.router) == ["radio", "sat"]

    # The kernel forgets the mappings of an address that goes.
    old, new = address("core", ROUTER), address("core", 19)
    net.router.ip(f"address del {old}/24 dev core", f"address add {new}/24 dev core")
    net.assert_flowing()
    wait_for(lambda: net.hub.paths("path.peer.host, path.state.name"), [(new, "ACTIVE")] * 2)


@EITHER_END
def test_interfaces_go_down_and_up_with_data_under_way(joined, end):
    net, host = joined, getattr(joined, end)
    for link, other in (("radio", "sat"), ("sat", "radio")):
        ids = dict(net.node.paths("path.interface, path.id"))
        net.node.run("list(end.events(0))")
        host.ip(f"link set {link} down")
        net.assert_flowing()
        assert net.node.await_path_event("PATH_DOWN") == ids[link]
        net.node.await_active(other)
        host.ip(f"link set {link} up")
        net.node.await_path_event("PATH_UP")
        net.await_path_count(2)
    net.assert_using("radio", "sat")


def test_all_interfaces_are_deleted_and_made_again(joined):
    joined.hub.ip("link del radio")
    joined.assert_flowing()
    joined.hub.ip("link del sat")
    wait_for(lambda: joined.node.paths("path.interface or ''"), [""])
    send_both_ways(joined.hub, joined.node, b"x")
    joined.wire()
    expect_both_ways(joined.hub, joined.node, b"x")
    joined.await_path_count(2)
    joined.assert_using("radio", "sat")


@EITHER_FRAMING
def test_a_lone_interface_is_deleted_and_made_again(net, is_classic):
    net.wire("radio")
    net.connect("radio", "radio", {"UseClassicFraming": is_classic})
    net.hub.ip("link del radio")
    send_both_ways(net.hub, net.node, b"x")
    net.wire("radio")
    expect_both_ways(net.hub, net.node, b"x")


def test_interfaces_are_absent_at_first(net):
    net.listen(BOTH)
    connect = f"mockets.connect('10.9.1.1', {PORT}, settings={keys(BOTH, None)}, timeout=0.2)"
    with pytest.raises(AssertionError, match="none of the Interfaces is there"):
        net.node.run(connect)
    net.node.run(f"end = mockets.Connection(settings={keys(BOTH, None)})")
    net.node.run(f"end.start_connect('10.9.1.1', {PORT})")
    net.wire("radio")
    net.accept()
    net.wire("sat")
    net.await_path_count(2)
    net.assert_using("radio", "sat")


@pytest.mark.parametrize(("end", "link"), [("hub", "radio"), ("node", "sat")])
def test_an_interface_changes_address(joined, end, link):
    host = getattr(joined, end)
    other = joined.node if host is joined.hub else joined.hub
    old, new = address(link, host.number), address(link, 20)
    host.ip(f"address del {old}/24 dev {link}", f"address add {new}/24 dev {link}")
    joined.assert_flowing()
    wait_for(lambda: (link, new) in other.paths("path.interface, path.peer.host"), True)
    joined.await_path_count(2)
    joined.assert_using("radio", "sat")


@pytest.mark.parametrize("kind", ["native", "key", "classic", "two-way", "standby"])
def test_a_connect_succeeds_when_only_the_second_interface_reaches_the_peer(net, key, kind):
    settings = {
        "key": key,
        "classic": {"UseClassicFraming": True},
        "two-way": {"UseTwoWayHandshake": True},
    }.get(kind)
    net.route(net.node, net.hub)
    net.router.sysctl("ipv4/conf/radio/forwarding", 0)
    net.connect(None, "radio, sat" + ":standby" * (kind == "standby"), settings, "10.9.3.1")
    assert net.links_used(net.node) == ["sat"]
    if kind != "classic":
        net.router.sysctl("ipv4/conf/radio/forwarding", 1)
        net.node.await_active(*["radio", "sat"][: 1 if kind == "standby" else 2])


@EITHER_END
def test_a_standby_path_carries_data_only_while_the_other_is_down(net, end):
    net.wire()
    net.connect(**{f"on_{end}": "radio, sat:standby"})
    resting = [("radio", "ACTIVE"), ("sat", "STANDBY")]
    for host in (net.hub, net.node):
        wait_for(host.paths, resting)
    net.assert_using("radio")
    assert max(net.node.sent()["sat"], net.hub.sent()["sat"]) < LOAD / 10
    net.node.ip("link set radio down")
    net.assert_using("sat")
    net.node.ip("link set radio up")
    for host in (net.hub, net.node):
        wait_for(host.paths, resting)
    net.assert_using("radio")


@EITHER_END
def test_the_key_adds_demotes_and_removes_the_paths_of_a_live_connection(net, end):
    host = getattr(net, end)
    net.route(host, net.node if host is net.hub else net.hub)
    net.connect(None, None, to=address("radio" if host is net.hub else "core", HUB))
    for interfaces, used in [
        (BOTH, ["radio", "sat"]),
        ("radio:standby, sat", ["sat"]),
        ("radio", ["radio"]),
        ("sat", ["sat"]),
    ]:
        host.run(f"end.set('Interfaces', {interfaces!r})")
        host.await_active(*used)
        assert net.links_used(host) == used
        net.assert_flowing()
    host.run("end.set('Interfaces', 'any')")
    net.assert_flowing()
    assert net.links_used(host) == ["radio"]


@pytest.mark.parametrize(("end", "has_key"), [("hub", False), ("node", True)])
def test_a_connection_resumes_without_the_link_that_it_began_on(net, key, end, has_key):
    settings = key if has_key else {}
    net.wire()
    net.connect(settings=settings)
    net.await_path_count(2)
    host = getattr(net, end)
    send_both_ways(net.hub, net.node, b"x")
    host.run(f"end.suspend(flush_timeout=0, timeout={PATIENCE}); state = end.saved_state()")
    host.ip("link set radio down")
    # Even a loose rp_filter drops an answer from an address that has no route.
    host.ip(f"route add default via {address('sat', HUB + NODE - host.number)}")
    host.run(f"end = mockets.Connection(settings={keys(BOTH, settings)})")
    host.run(f"end.resume(state, timeout={PATIENCE})")
    expect_both_ways(net.hub, net.node, b"x")
    host.ip("link set radio up")
    net.await_path_count(2)
    net.assert_using("radio", "sat")


@EITHER_END
def test_a_connection_resumes_by_the_link_that_worked_when_it_was_suspended(net, end):
    host = getattr(net, end)
    for each in (net.hub, net.node):
        # Each link then carries only its own subnet's packets.
        each.sysctl("ipv4/conf/all/rp_filter", 1)
    net.wire()
    net.connect()
    net.await_path_count(2)
    host.ip("link set radio down")
    host.run(f"end.suspend(flush_timeout=0, timeout={PATIENCE}); state = end.saved_state()")
    host.run(f"end = mockets.Connection(settings={keys(BOTH, None)})")
    host.run(f"end.resume(state, timeout={PATIENCE})")
    net.assert_flowing()
    host.ip("link set radio up")
    net.await_path_count(2)


def test_each_path_fits_its_own_interface(net):
    net.wire()
    for host in (net.hub, net.node):
        host.ip("link set sat mtu 600")
    net.connect()
    net.await_path_count(2)
    net.assert_using("radio", "sat")
    sizes = dict(net.node.paths("path.interface, path.path_mtu"))
    assert sizes["sat"] <= 572 < sizes["radio"]


def test_a_client_reestablishes_and_has_both_paths_again(joined):
    joined.node.run(f"end.reestablish(timeout={PATIENCE})")
    joined.assert_flowing()
    port = joined.node.get("end.local_address.port")
    wait_for(lambda: joined.hub.paths("path.peer.port, path.state.name"), [(port, "ACTIVE")] * 2)
    joined.assert_using("radio", "sat")


@pytest.mark.parametrize("kind", ["classic", "DTLS"])
def test_other_framings_get_one_path_and_say_so(net, request, kind):
    settings = request.getfixturevalue("dtls") if kind == "DTLS" else {"UseClassicFraming": True}
    net.wire()
    net.connect(settings=settings)
    for host in (net.hub, net.node):
        assert len(host.paths()) == len(net.links_used(host)) == 1
        wait_for(lambda host=host: host.get(f"sum({ONE_PATH!r} in it for it in warnings)"), 1)


def test_asyncio_reads_the_paths_and_their_events(net):
    net.wire()
    net.listen(BOTH)
    net.node.run("import asyncio, mockets.aio; run = asyncio.new_event_loop().run_until_complete")
    connect = f"mockets.aio.connect('10.9.1.1', {PORT}, settings={keys(BOTH, None)})"
    net.node.run(f"end = run(asyncio.wait_for({connect}, {PATIENCE}))")
    net.hub.run(f"end = listener.accept({PATIENCE})")
    net.await_path_count(2)
    net.node.ip("link set radio down", "link set sat down")
    net.node.run("run(end.send(b'copied', every_path=True))")
    wait_for(lambda: net.node.paths("path.state.name"), ["DOWN"] * 2)
    events = set()
    for _ in range(3):
        net.node.run(f"event = run(end.next_event({PATIENCE}))")
        while net.node.get("event.path_id") is None:
            net.node.run(f"event = run(end.next_event({PATIENCE}))")
        events.add(net.node.get("event.kind.name, event.path_id"))
    assert {id for kind, id in events if kind == "PATH_DOWN"} == {*net.node.paths("path.id")}


def test_perf_shows_each_path(net, tmp_path):
    net.wire()
    (tmp_path / "radios.conf").write_text("Interfaces = radio, sat:standby\n")
    perf = ["env", f"MOCKETS_CONFIG={tmp_path / 'radios.conf'}", os.environ["MOCKETS_TOOL"], "perf"]
    # It ends with its host, whichever way the test does.
    listen = ["setpriv", "--pdeathsig=KILL", *perf, "--listen", str(PORT)]
    net.hub.run(f"perf = subprocess.Popen({listen}, stdout=subprocess.DEVNULL)")
    client = [*perf, "10.9.1.1", str(PORT), "--time=1", "--bitrate=1M"]
    table = net.node.get(f"subprocess.check_output({client}, text=True)")
    assert "by radio to 10.9.1.1:" in table and ", standby\n" in table
    records = net.node.get(f"subprocess.check_output({[*client, '--json']}, text=True)")
    radio, sat = json.loads(records.splitlines()[-1])["paths"]
    assert [(it["interface"], it["state"]) for it in (radio, sat)] == [
        ("radio", "active"),
        ("sat", "standby"),
    ]
    assert radio["wire_bps"] > 10 * sat["wire_bps"] > 0
