"""A node with several radios has one path to the release, and says so."""

import subprocess
import sys
from contextlib import closing

import pytest
from versions import RELEASE, TODAY

sys.path.append(str(TODAY.source / "tests/roaming"))
from radios import BOTH, ONE_PATH, Radios, wait_for


@pytest.mark.parametrize("new", ["hub", "node"])
def test_the_release_gets_one_path(new):
    if subprocess.run(["unshare", "--net", "ip", "link"], capture_output=True).returncode:
        pytest.skip("needs root and iproute2")
    versions = (TODAY, RELEASE) if new == "hub" else (RELEASE, TODAY)
    with closing(Radios(*(version.environment() for version in versions))) as net:
        net.wire()
        net.connect(*(BOTH if version is TODAY else None for version in versions))
        host = getattr(net, new)
        assert len(host.paths()) == len(net.links_used(host)) == 1
        wait_for(lambda: host.get(f"sum({ONE_PATH!r} in it for it in warnings)"), 1)
