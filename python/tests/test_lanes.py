import asyncio
import gc
import os
import threading

import pytest
from support import HOST, PATIENCE, eventually, finish, mute, start

import mockets
from mockets import EventKind, Fate, aio


def everything(lane):
    return [message.data for message in lane]


def test_a_request_gets_its_replies(pair):
    client, server = pair

    def serve():
        for lane in server.lanes():
            with lane:
                for message in lane:
                    lane.send([lane.label.encode(), message.data], tag=lane.priority)

    thread = threading.Thread(target=serve)
    thread.start()
    with client.open_lane("é", priority=9) as lane:
        lane.send(b"one")
        assert lane.send(bytearray(100_000), receipt=True).wait(PATIENCE) is Fate.ACKNOWLEDGED
        lane.finish()
        assert [(it.data[:5], it.tag) for it in lane] == [
            (b"\xc3\xa9one", 9),
            (b"\xc3\xa9\0\0\0", 9),
        ]
        lane.priority = 1
        assert lane.priority == 1
    client.close()
    thread.join(PATIENCE)
    assert not thread.is_alive()


def test_an_exception_resets_only_an_unfinished_lane(pair):
    client, server = pair
    for is_finished in False, True:
        with pytest.raises(KeyError), client.open_lane() as lane:
            lane.send(b"data")
            if is_finished:
                lane.finish()
            raise KeyError
    with pytest.raises(mockets.LaneResetError):
        everything(server.accept_lane(PATIENCE))
    assert everything(server.accept_lane(PATIENCE)) == [b"data"]


def test_resets_stops_and_a_close_are_not_the_end_of_the_data(pair):
    client, server = pair
    reset, cut = client.open_lane(), client.open_lane()
    reset.stop(5)
    reset.reset(2**32 - 1)
    far = server.accept_lane(PATIENCE)
    with pytest.raises(ConnectionResetError) as caught:
        far.stream(PATIENCE).read()
    assert caught.value.reset_code == 2**32 - 1
    with pytest.raises(mockets.LaneResetError) as caught:
        eventually(lambda: not far.send(b"x"))
    assert caught.value.reset_code == 5
    cut.send(b"half")
    client.close()
    with pytest.raises(mockets.ConnectionLostError, match="had not finished"):
        everything(server.accept_lane(PATIENCE))


def test_a_dropped_lane_is_finished_before_the_close_and_before_the_next_open(listener):
    client = mockets.connect(HOST, listener.port, settings={"MaximumLanes": 1})
    server, got = listener.accept(PATIENCE), []
    thread = threading.Thread(target=lambda: got.extend(map(everything, server.lanes())))
    thread.start()
    for _ in range(20):
        client.open_lane(timeout=PATIENCE).send(b"hello")
    client.close()
    thread.join(PATIENCE)
    assert got == [[b"hello"]] * 20


def test_a_lane_keeps_its_connection_alive(listener):
    lane = mockets.connect(HOST, listener.port).open_lane()
    gc.collect()
    lane.send(b"late")
    server = listener.accept(PATIENCE)
    far = server.accept_lane(PATIENCE)
    del lane
    assert everything(far) == [b"late"]
    server.wait_closed(PATIENCE)


def test_the_exit_delivers_a_finished_lane_and_cuts_an_open_one(listener):
    program = """
        connection = mockets.connect(HOST, int(sys.argv[1]))
        with connection.open_lane() as whole:
            whole.send(bytes(500_000))
        half = connection.open_lane()
        half.send(b"half")
        if not os.fork():
            sys.exit()
        os.wait()
    """
    process = start(program, listener.port)
    server = listener.accept(PATIENCE)
    lanes = sorted((server.accept_lane(PATIENCE) for _ in range(2)), key=lambda lane: lane.id)
    assert everything(lanes[0]) == [bytes(500_000)]
    with pytest.raises(mockets.ConnectionLostError):
        everything(lanes[1])
    assert finish(process)[:2] == (0, "")


def test_cancel_replace_and_bad_arguments(pair):
    client, server = pair
    lane = client.open_lane()
    mute(client)
    receipts = [lane.send(b"old", tag=tag, receipt=True) for tag in (1, 2)]
    assert lane.cancel(1) == 1
    lane.send([b"n", b"ew"], replace=2)
    assert [receipt.wait(PATIENCE) for receipt in receipts] == [Fate.CANCELLED] * 2
    mute(client, False)
    far = server.accept_lane(PATIENCE)
    assert far.receive(PATIENCE).data == b"new"
    for bad in lambda: lane.reset(-1), lambda: client.open_lane("x" * 256):
        with pytest.raises(mockets.InvalidArgumentError):
            bad()
    with pytest.raises(TypeError):
        lane.send(b"", reliable=False)
    for wait in lane.receive, client.accept_lane:
        with pytest.raises(TimeoutError):
            wait(timeout=0.01)


@pytest.mark.parametrize("timeout", [None, PATIENCE])
def test_a_lane_is_a_binary_file(pair, timeout):
    client, server = pair
    data = os.urandom(3_000_000)

    def write():
        with client.open_lane() as lane, lane.stream(timeout) as stream:
            stream.write(b"line\n" + data)

    threading.Thread(target=write).start()
    stream = server.accept_lane(PATIENCE).stream(PATIENCE)
    assert (stream.readline(), stream.read(), stream.read(1)) == (b"line\n", data, b"")


def test_events_name_their_lanes(pair):
    client, server = pair
    near = [client.open_lane() for _ in range(2)]
    for lane in near:
        lane.send(b"x")
    client.flush(PATIENCE)
    assert EventKind.LANE_OPENED in [event.kind for event in server.events(0)]
    far = [server.accept_lane(0) for _ in near]
    expected = [(EventKind.LANE_READABLE, lane.id) for lane in far]
    assert [(event.kind, event.lane_id) for event in server.events(0)] == expected


def run(test, **settings):
    async def main():
        async with aio.listen(0, HOST, settings=settings) as listener:
            client = await aio.connect(HOST, listener.port, settings=settings)
            server = await listener.accept()
            try:
                await asyncio.wait_for(test(client, server), PATIENCE)
            finally:
                client.abort()
                server.abort()

    asyncio.run(main())


def test_hundreds_of_tasks_each_have_a_lane():
    async def echo(lane):
        async with lane:
            stream = lane.stream()
            async for line in stream:
                await stream.write(line)

    async def ask(client, number):
        data = b"%39d\n" % number * (5_000 if number % 100 == 0 else 3)
        async with client.open_lane() as lane:
            await lane.send(data)
            lane.finish()
            assert await lane.stream().readexactly(len(data)) == data
            assert [message async for message in lane] == []

    async def test(client, server):
        async def serve():
            await asyncio.gather(*[asyncio.create_task(echo(it)) async for it in server.lanes()])

        serving = asyncio.create_task(serve())
        await asyncio.gather(*(ask(client, number) for number in range(500)))
        await client.close()
        await serving

    run(test, SimulatedLoss=2)


def test_waiting_tasks_are_woken_by_every_kind_of_end():
    async def clogged(client, server):
        near = await client.open_lane()
        with pytest.raises(TimeoutError):
            while True:
                await near.send(bytes(100_000), timeout=0.2)
        calls = near.send(bytes(100_000)), near.receive()
        tasks = [asyncio.create_task(call) for call in calls]
        await asyncio.sleep(0.05)
        return near, await server.accept_lane(), asyncio.gather(*tasks, return_exceptions=True)

    async def test(client, server):
        near, far, ends = await clogged(client, server)
        near.close()
        assert [type(end) for end in await ends] == [mockets.ClosedError] * 2
        near, far, ends = await clogged(client, server)
        far.reset(1)
        far.stop(2)
        assert [end.reset_code for end in await ends] == [2, 1]
        near, far, ends = await clogged(client, server)
        server.abort_and_tell_peer()
        assert [type(end) for end in await ends] == [mockets.ConnectionLostError] * 2

    run(test)


def test_an_open_waits_at_the_limit_and_a_cancelled_accept_takes_nothing():
    async def test(client, server):
        accept = asyncio.create_task(server.accept_lane())
        await asyncio.sleep(0.01)
        accept.cancel()
        async with client.open_lane("first") as lane:
            assert await (await lane.send(b"x", receipt=True)) is Fate.ACKNOWLEDGED
            with pytest.raises(mockets.TooManyLanesError):
                await client.open_lane()
        second = asyncio.create_task(client.open_lane("second"))
        async with server.accept_lane() as far:
            assert far.label == "first"
        assert (await second).label == "second"

    run(test, MaximumLanes=1)
