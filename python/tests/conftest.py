import pytest
from support import HOST

import mockets


@pytest.fixture
def listener():
    with mockets.listen(0, HOST) as listener:
        yield listener


@pytest.fixture
def pair(listener):
    client = mockets.connect(HOST, listener.port)
    server = listener.accept(timeout=30)
    yield client, server
    client.abort()
    server.abort()
