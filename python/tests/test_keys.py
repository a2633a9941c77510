"""Pre-shared keys."""

import asyncio

import pytest
from support import HOST, PATIENCE

import mockets
from mockets import aio

ALPHA, BRAVO = b"a" * 32, bytearray(b"b" * 32)


def test_a_listener_admits_its_keys_and_names_them():
    with mockets.listen(0, HOST, keys={"alpha": ALPHA}) as listener:
        listener.add_key("bravo", BRAVO)
        listener.remove_key("alpha")
        with pytest.raises(ConnectionError):
            mockets.connect(HOST, listener.port, key=ALPHA, timeout=0.2)
        with mockets.connect(HOST, listener.port, key=BRAVO) as client:
            client.send(b"secret")
        with listener.accept(PATIENCE) as server:
            assert (server.key_name, server.is_encrypted) == ("bravo", True)
            assert server.receive(PATIENCE).data == b"secret"


def test_keys_and_key_files_work_with_asyncio(tmp_path):
    file = tmp_path / "alpha.key"
    file.write_text(ALPHA.hex())
    file.chmod(0o600)

    async def main():
        async with aio.listen(0, HOST, keys={"alpha": ALPHA}) as listener:
            for setup in {"key": ALPHA}, {"settings": {"PreSharedKeyFile": file}}:
                async with aio.connect(HOST, listener.port, **setup):
                    assert (await listener.accept(PATIENCE)).key_name == "alpha"

    asyncio.run(main())


def test_a_plain_connection_has_no_key(pair):
    assert (pair[1].key_name, pair[1].is_encrypted) == (None, False)


def test_an_empty_key_never_means_plaintext(listener):
    with pytest.raises(ValueError, match="32 bytes"):
        mockets.connect(HOST, listener.port, key=b"")
    with pytest.raises(ValueError, match="keys is empty"):
        mockets.listen(0, HOST, keys={})
