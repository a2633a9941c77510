from functools import cache

import pytest
from targets import Installed


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """Builds and installs for a platform, once."""
    return cache(lambda platform: Installed(platform, tmp_path_factory.mktemp(platform.name)))
