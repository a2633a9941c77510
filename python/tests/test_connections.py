"""Opening, configuring, watching and closing, in the blocking form."""

import copy
import gc
import logging
import selectors
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from support import HOST, LIVELY, PATIENCE, eventually, is_free, mute, silent_port

import mockets
from mockets import CloseReason, EventKind, Fate, State


def test_a_with_block_delivers_and_iteration_ends_at_the_close(listener):
    with mockets.connect("localhost", listener.port) as client:
        for number in range(100):
            client.send(b"%d" % number)
    with listener.accept(PATIENCE) as server:
        assert [int(message.data) for message in server] == list(range(100))
    assert server.health().close_reason is CloseReason.PEER


def test_iteration_raises_when_the_peer_is_lost(pair):
    client, server = pair
    server.set("SilenceTimeout", timedelta(milliseconds=50))
    client.abort()
    with pytest.raises(ConnectionError):
        list(server)


def test_a_close_says_once_what_was_left(pair):
    client, _ = pair
    mute(client)
    client.set("LingerTime", 20)
    with pytest.raises(mockets.UndeliveredError, match="2 messages") as failure, client:
        client.send(b"abc")
        client.send(b"de")
    assert (failure.value.messages, failure.value.bytes) == (2, 5)
    client.close()
    assert client.wait_closed() == mockets.Backlog(2, 5)


def test_a_close_does_not_hide_another_exception(pair, caplog):
    client, _ = pair
    mute(client)
    client.set("LingerTime", 20)
    with pytest.raises(KeyError), client:
        client.send(b"abc")
        raise KeyError
    assert "1 message (3 bytes)" in caplog.text


@pytest.mark.parametrize("ending", ["close", "drop"])
def test_the_time_given_to_a_close_outlasts_the_usual_one(listener, ending):
    client = mockets.connect(HOST, listener.port, settings={"LingerTime": 1})
    client.set("SimulatedDelay", 30)
    client.send(b"late")
    client.start_close(PATIENCE)
    if ending == "close":
        client.close()
    del client
    with listener.accept(PATIENCE) as server:
        assert [message.data for message in server] == [b"late"]


def test_the_time_given_to_a_failed_attempt_is_forgotten(listener):
    with mockets.Connection() as client:
        with silent_port() as port:
            client.start_connect(HOST, port)
            client.start_close(0)
        client.connect(HOST, listener.port)
        client.set("SimulatedDelay", 10)
        client.send(b"delivered")


def test_a_close_frees_the_port_of_a_connection_that_was_never_made(listener):
    with mockets.Connection() as client:
        client.bind(HOST)
        port = client.local_address.port
    assert is_free(port)
    with pytest.raises(mockets.WrongStateError, match="ended"):
        client.connect(HOST, listener.port)


def test_any_failure_of_connect_frees_the_port(listener):
    listener.close()
    with pytest.raises(TypeError) as kept_with_its_traceback:
        mockets.connect(HOST, "7000", bind=(HOST, listener.port))
    assert is_free(listener.port)
    del kept_with_its_traceback


def test_use_after_close_raises(pair, listener):
    client, _ = pair
    client.close()
    listener.close()
    for call in lambda: client.send(b"x"), client.receive, listener.accept:
        with pytest.raises(mockets.ClosedError):
            call()
    client.close()
    listener.close()
    assert client.state is State.CLOSED
    assert "closed" in repr(client)


def test_a_close_ends_calls_that_other_threads_are_in(pair, listener):
    client, _ = pair
    with ThreadPoolExecutor() as pool:
        loops = [pool.submit(list, each) for each in (client, listener)]
        client.close()
        listener.close()
        assert [loop.result(PATIENCE) for loop in loops] == [[], []]


def test_a_dropped_connection_delivers_and_closes(listener):
    client = mockets.connect(HOST, listener.port)
    client.on_peer_reachable(lambda silence, cycle=client: None)
    client.send(b"last words", receipt=True)
    del client
    gc.collect()
    with listener.accept(PATIENCE) as server:
        assert server.receive(PATIENCE).data == b"last words"
        assert not server.wait_closed(PATIENCE)


def test_a_dropped_connection_logs_what_was_left(listener, caplog):
    client = mockets.connect(HOST, listener.port, settings={"LingerTime": 20})
    mute(client)
    client.send(b"lost")
    del client
    eventually(lambda: "1 message (4 bytes)" in caplog.text)


def test_a_handle_cannot_be_copied(pair):
    with pytest.raises(TypeError):
        copy.copy(pair[0])


def test_a_failed_connect_can_be_repeated(listener):
    with mockets.Connection() as client:
        with silent_port() as port, pytest.raises(mockets.NoAnswerError) as failure:
            client.connect(HOST, port, timeout=0.05)
        assert isinstance(failure.value, TimeoutError)
        assert isinstance(failure.value, ConnectionError)
        client.connect(HOST, listener.port)
        assert client.get("ConnectTimeout") == "30000"


@pytest.mark.parametrize(("host", "port"), [(HOST, 65536), (HOST, -1), (HOST, 0), ("a\0b", 1)])
def test_a_bad_address_is_refused(host, port):
    with pytest.raises(ValueError, match=r"port|NUL"):
        mockets.connect(host, port)


def test_a_port_is_taken_until_its_listener_closes(listener):
    with pytest.raises(mockets.BindError):
        mockets.listen(listener.port, HOST)
    listener.close()
    freed = (HOST, listener.port)
    with mockets.listen(0, HOST) as other, mockets.connect(HOST, other.port, bind=freed) as client:
        assert client.local_address == freed


def test_settings_follow_the_file_and_are_inherited(tmp_path):
    file = tmp_path / "link.conf"
    file.write_text("MTU = 900\nLingerTime = 1\n")
    settings = {"LingerTime": timedelta(seconds=2), "CrossSequencing": True}
    listener = mockets.listen(0, HOST, config=file, settings=settings, identifier="hüb")
    with listener, mockets.connect(HOST, listener.port), listener.accept(PATIENCE) as server:
        for each in listener, server:
            assert [each.get(key) for key in ("MTU", *settings)] == ["900", "2000", "true"]
            assert each.identifier == "hüb"


def test_a_timedelta_keeps_its_milliseconds():
    connection = mockets.Connection()
    for length in range(2000, 2100):
        connection.set("LingerTime", timedelta(milliseconds=length))
        assert connection.get("LingerTime") == str(length)
    connection.set("LingerTime", timedelta(microseconds=1))
    assert connection.get("LingerTime") == "1"


@pytest.mark.parametrize(
    "settings", [{"MTU": 1}, {"Typo": 1}, {"LingerTime": timedelta(microseconds=-1)}]
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(mockets.ConfigError, match=next(iter(settings))):
        mockets.Connection(settings=settings)


def test_the_library_logs_to_logging(tmp_path, caplog):
    file = tmp_path / "link.conf"
    file.write_text("100%Typo = 1\n")
    mockets.Connection(config=file)
    eventually(lambda: "100%Typo" in caplog.text)
    assert (caplog.records[-1].name, caplog.records[-1].levelno) == ("mockets", logging.WARNING)


def test_a_selector_drives_a_connection(listener):
    client, selector, seen = mockets.Connection(), selectors.DefaultSelector(), []
    selector.register(listener, selectors.EVENT_READ)
    client.start_connect(HOST, listener.port)
    assert selector.select(PATIENCE)
    server = listener.accept(0)
    server.send(b"hello")
    selector.register(client, selectors.EVENT_READ)
    while not seen or seen[-1].kind is not EventKind.CLOSED:
        assert selector.select(PATIENCE)
        for event in client.events(timeout=0):
            seen.append(event)
            if event.kind is EventKind.MESSAGE:
                receipt = client.send(client.receive(0).data, tag=6, receipt=True)
                client.start_close()
    assert [event.kind.name for event in seen] == ["CONNECTED", "MESSAGE", "RECEIPT", "CLOSED"]
    assert seen[2] == mockets.Event(EventKind.RECEIPT, receipt.id, 6, Fate.ACKNOWLEDGED)
    assert receipt.fate is Fate.ACKNOWLEDGED
    with pytest.raises(mockets.ClosedError):
        client.next_event()


def test_flushed_follows_a_flush_that_timed_out(pair):
    client, _ = pair
    mute(client)
    client.send(b"x")
    with pytest.raises(TimeoutError):
        client.flush(0)
    mute(client, False)
    assert any(event.kind is EventKind.FLUSHED for event in client.events(PATIENCE))
    client.flush(0)
    assert all(event.kind is not EventKind.FLUSHED for event in client.events(0))


def test_callbacks_survive_exceptions_and_being_dropped(caplog):
    with mockets.listen(0, HOST, settings=LIVELY) as listener:
        client = mockets.connect(HOST, listener.port, settings=LIVELY)
        server = listener.accept(PATIENCE)
    is_back = threading.Event()
    client.on_peer_unreachable(lambda silence: 1 / 0)
    client.on_peer_reachable(lambda silence: is_back.set())
    gc.collect()
    mute(server)
    eventually(lambda: "ZeroDivisionError" in caplog.text)
    mute(server, False)
    assert is_back.wait(PATIENCE)
    client.on_peer_reachable(None)
    client.on_peer_unreachable(lambda silence: client.health().silence > 0)
    server.abort()
    client.wait_closed(PATIENCE)
    assert client.health().close_reason is CloseReason.PEER_SILENT


def test_an_abort_can_tell_the_peer(pair):
    client, server = pair
    client.abort_and_tell_peer()
    with pytest.raises(mockets.AbortedError):
        client.send(b"too late")
    with pytest.raises(mockets.ConnectionLostError):
        server.receive(PATIENCE)
    assert server.health().close_reason is mockets.CloseReason.PEER_ABORTED
    client.close()


def test_two_callbacks_may_close_and_drop_each_others_connection(listener):
    ends = [mockets.connect(HOST, listener.port, settings=LIVELY) for _ in range(2)]
    ports = [end.local_address.port for end in ends]
    both_running, done = threading.Barrier(2, timeout=PATIENCE), []

    def close_other(index):
        if index not in done:
            both_running.wait()
            ends[1 - index].close(0)
            both_running.wait()
            ends[1 - index] = None
            done.append(index)

    for index in range(2):
        ends[index].on_peer_unreachable(lambda _, index=index: close_other(index))
        listener.accept(PATIENCE).abort()
    eventually(lambda: len(done) == 2 and all(map(is_free, ports)))
