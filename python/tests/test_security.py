"""Pre-shared keys and DTLS."""

import asyncio
import shutil
import subprocess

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


def test_a_keyed_connection_resumes_encrypted():
    with mockets.listen(0, HOST, keys={"alpha": ALPHA}) as listener:
        client = mockets.connect(HOST, listener.port, key=ALPHA)
        server = listener.accept(PATIENCE)
    client.suspend(timeout=PATIENCE)
    assert ALPHA not in client.saved_state()
    with mockets.Connection() as moved:
        moved.resume(client.saved_state(), timeout=PATIENCE)
        moved.send(b"secret")
        assert moved.is_encrypted
    assert [message.data for message in server] == [b"secret"]


@pytest.fixture
def dtls(tmp_path):
    """Makes the settings of a node with a certificate of its own, which is all that it trusts."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")

    def settings(name):
        certificate, key = tmp_path / f"{name}-cert.pem", tmp_path / f"{name}-key.pem"
        request = f"req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name}"
        command = ["openssl", *request.split(), "-out", certificate, "-keyout", key]
        subprocess.run(command, check=True, capture_output=True)
        files = {"DTLSCertificateFile": certificate, "DTLSCAFile": certificate}
        return {"DTLS": True, "DTLSPrivateKeyFile": key, **files}

    try:
        mockets.listen(0, HOST, settings=settings("probe")).close()
    except mockets.SecurityError as failure:
        if "this build has no DTLS" not in str(failure):
            raise
        pytest.skip("needs libssl-dev and pkg-config")
    return settings


def test_dtls_carries_messages_in_both_forms_and_cannot_move(dtls):
    settings = dtls("unit")

    async def send(port):
        async with aio.connect(HOST, port, settings=settings) as client:
            await client.send(bytes(10_000))

    with mockets.listen(0, HOST, settings=settings) as listener:
        with mockets.connect(HOST, listener.port, settings=settings) as client:
            assert (client.is_encrypted, client.key_name) == (True, None)
            for call in client.suspend, client.reestablish:
                with pytest.raises(mockets.UnsupportedError):
                    call()
            client.send(bytes(10_000))
        asyncio.run(send(listener.port))
        for _ in range(2):
            with listener.accept(PATIENCE) as server:
                assert server.is_encrypted
                assert [message.data for message in server] == [bytes(10_000)]


def test_dtls_refuses_a_stranger_and_a_missing_certificate(dtls, tmp_path):
    settings = dtls("unit")
    missing = {**settings, "DTLSCertificateFile": tmp_path / "missing.pem"}
    with mockets.listen(0, HOST, settings=settings) as listener:
        for bad, words in (dtls("stranger"), "certificate"), (missing, "missing.pem"):
            with pytest.raises(mockets.SecurityError, match=words):
                mockets.connect(HOST, listener.port, settings=bad, timeout=1)
        with pytest.raises(TimeoutError):
            listener.accept(0)
