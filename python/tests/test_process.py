"""Ctrl-C, exit and fork, each in a process of its own."""

import signal
import subprocess
import sys

import pytest
from support import PATIENCE, finish, silent_port, start

PAIR = """
    listener = mockets.listen(0, HOST, settings={"KeepAliveTimeout": 20})
    client = mockets.connect(HOST, listener.port, settings={"KeepAliveTimeout": 20})
    server = listener.accept()
"""

INTERRUPT_EACH = """
    def interrupt_each(calls):
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for call in calls:
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.03)
                call()
            except KeyboardInterrupt:
                print(end=".")
"""


def test_ctrl_c_ends_every_blocked_call():
    calls = """
    import signal
    client.set("SimulatedLoss", 100)
    receipt = client.send(bytes(30_000_000), receipt=True)
    calls = [
        listener.accept,
        lambda: mockets.connect(HOST, int(sys.argv[1]), timeout=1000),
        server.receive,
        lambda: server.receive_into(bytearray(1)),
        server.next_message_size,
        lambda: list(server),
        lambda: list(server.events()),
        lambda: client.send(bytes(30_000_000)),
        client.flush,
        lambda: client.stream().write(bytes(100_000)),
        server.stream().read,
        receipt.wait,
        client.wait_closed,
        lambda: client.close(1000),
    ]
    interrupt_each(calls)
    client.abort()
    server.abort()
    """
    with silent_port() as port:
        assert finish(start(PAIR + INTERRUPT_EACH + calls, port)) == (0, "." * 14, "")


def test_ctrl_c_ends_a_wait_for_a_carrier_or_a_name_server():
    program = """
    import signal, socket
    from mockets.mrp import MrpSocket
    class Stuck(mockets.Carrier):
        def bind(self, address):
            time.sleep(1000)
        local_address = send_to = receive = None
    def look_up(*arguments):
        assert threading.current_thread() is not threading.main_thread(), "Ctrl-C would wait"
        time.sleep(1000)
    mrp = MrpSocket((HOST, 0))
    socket.getaddrinfo = look_up
    calls = [
        lambda: mockets.connect(HOST, 1, carrier=Stuck()),
        lambda: mockets.Connection(carrier=Stuck()).start_connect(HOST, 1),
        lambda: mockets.listen(1, carrier=Stuck()),
        lambda: mrp.sendto(b"", ("localhost", 1)),
        lambda: MrpSocket(("localhost", 0)),
    ]
    interrupt_each(calls)
    os._exit(0)
    """
    assert finish(start(INTERRUPT_EACH + program)) == (0, "." * 5, "")


def test_ctrl_c_cuts_the_wait_at_exit_short():
    program = """
    client.set("SimulatedLoss", 100)
    client.set("LingerTime", 1_000_000)
    client.send(b"abc")
    def announce():
        while mockets._lifetime._janitor._closed_by < time.monotonic() + 500:
            time.sleep(0.01)
        print("exiting")
    threading.Thread(target=announce, daemon=True).start()
    """
    process = start(PAIR + program)
    assert process.stdout.readline() == "exiting\n"
    process.send_signal(signal.SIGINT)
    status, _, errors = finish(process)
    assert status == 0
    assert "1 message (3 bytes)" in errors


@pytest.mark.parametrize(
    "ending",
    [
        "send()",
        "send(); sys.exit()",
        "send(); client.set('LingerTime', 1); client.start_close(30)",
        "import multiprocessing; worker = multiprocessing.get_context('fork').Process(target=send);"
        "worker.start(); worker.join()",
    ],
)
def test_the_exit_delivers_what_is_queued(listener, ending):
    program = f"""
    def send():
        global client
        client = mockets.connect(HOST, {listener.port}, settings=dict(SimulatedDelay=10))
        client.send(bytes(100_000))
    {ending}
    """
    assert finish(start(program)) == (0, "", "")
    with listener.accept(PATIENCE) as server:
        assert server.receive(PATIENCE).data == bytes(100_000)
        assert list(server) == []


def test_the_exit_says_what_was_left(listener):
    program = f"""
    client = mockets.connect(HOST, {listener.port}, settings=dict(LingerTime=50))
    client.set("SimulatedLoss", 100)
    client.send(b"abc")
    """
    status, _, errors = finish(start(program))
    assert status == 0
    assert "1 message (3 bytes)" in errors


def test_the_exit_is_quiet_with_busy_threads_and_a_stuck_callback():
    program = """
    import logging
    logging.getLogger("mockets").setLevel(1)
    is_stuck = threading.Event()
    def stick(silence):
        while True:
            is_stuck.set()
            time.sleep(0.0001)
    def poll():
        while True:
            client.health()
    for work in listener.accept, client.receive, poll:
        threading.Thread(target=work, daemon=True).start()
    client.on_peer_unreachable(stick)
    client.set("LingerTime", 50)
    server.abort()
    is_stuck.wait()
    """
    assert finish(start(PAIR + program)) == (0, "", "")


def test_the_exit_ends_a_call_that_has_no_time_out():
    program = """
    client.set("SimulatedLoss", 100)
    client.set("LingerTime", 50)
    server.set("LingerTime", 50)
    client.send(b"abc")
    threading.Thread(target=lambda: client.suspend(flush_timeout=None), daemon=True).start()
    time.sleep(0.1)
    """
    status, _, errors = finish(start(PAIR + program))
    assert (status, len(errors.splitlines())) == (0, 1)
    assert "1 message (3 bytes)" in errors


def test_all_works_where_no_thread_can_start():
    """Python 3.12 starts none in an atexit handler, and before 3.12.3 none after the main one."""
    program = """
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")
    threading.Thread.start = refuse
    """
    rest = """
    client.set("UDPReceiveTimeout", 500)
    client.on_peer_unreachable(lambda silence: True)
    server.abort()
    client.wait_closed()
    dropped = mockets.connect(HOST, listener.port, settings=dict(LingerTime=20))
    listener.accept().abort()
    dropped.send(b"abc")
    del dropped
    """
    status, _, errors = finish(start(program + PAIR + rest))
    assert (status, len(errors.splitlines())) == (0, 1)
    assert "1 message (3 bytes)" in errors


def test_a_forked_child_leaves_its_parents_connections_alone():
    program = """
    import warnings
    warnings.simplefilter("ignore", DeprecationWarning)
    with client:
        if os.fork() == 0:
            try:
                client.send(b"from the child")
            except mockets.WrongStateError as failure:
                print("fork" in str(failure))
            own = mockets.connect(HOST, listener.port)
            own.send(b"own")
            del server
            sys.exit()
        print(os.wait()[1], listener.accept().receive().data)
        client.send(b"parent")
    print(server.receive().data)
    """
    assert finish(start(PAIR + program)) == (0, "True\n0 b'own'\nb'parent'\n", "")


def test_the_package_needs_only_the_standard_library():
    imports = "import mockets.aio, mockets.airhook, mockets.mrp"
    subprocess.run([sys.executable, "-S", "-c", imports], check=True, timeout=PATIENCE)
