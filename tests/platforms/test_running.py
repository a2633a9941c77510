"""Runs the library on each platform, alone and with this machine's as its peer."""

import os
import subprocess
from contextlib import contextmanager

import pytest
from targets import ARMV7, CROSS, HOST, PATIENCE, ROOT, SMALL, output

# qemu itself can hang or crash in the child.
BEYOND_QEMU = {"mrp_a_child_forked_amid_other_threads_calls_can_make_its_own"}
LOSSY = "SimulatedLoss=5\n"
MODES = {
    "plain": LOSSY,
    "key": LOSSY + "PreSharedKeyFile=unit.key",
    "classic": LOSSY + "UseClassicFraming=true\nExchangeKeys=true",
}
each_platform = pytest.mark.parametrize("platform", CROSS, ids=str)


@each_platform
def test_the_c_tests_pass(installed, platform):
    program = installed(platform).build("api-tests", *ROOT.glob("tests/c/*.c"))
    cases = set(output(*program).split())
    assert cases > BEYOND_QEMU
    failures = {}
    for case in sorted(cases - BEYOND_QEMU if platform.emulator else cases):
        done = subprocess.run([*program, case], capture_output=True, text=True, timeout=PATIENCE)
        if done.returncode or done.stdout or done.stderr:
            failures[case] = done.returncode, done.stdout + done.stderr
    assert failures == {}


def test_the_tests_of_large_sizes_pass_with_32_bits():
    ARMV7.need_tools()
    variable = "CARGO_TARGET_" + ARMV7.target.upper().replace("-", "_")
    environment = {
        **os.environ,
        f"{variable}_LINKER": f"{ARMV7.prefix}gcc",
        f"{variable}_RUNNER": " ".join(ARMV7.runner),
    }
    command = ["cargo", "test", "--locked", "--lib", "--target", ARMV7.target, "--"]
    names = "config::", "protocol::", "wire::", "largest_sizes"
    assert "largest_sizes" in output(*command, *names, env=environment)


@pytest.fixture
def configure(tmp_path):
    def configure(text):
        (tmp_path / "unit.key").write_text("5a" * 32)
        (tmp_path / "node.conf").write_text(text)
        return {**os.environ, "MOCKETS_CONFIG": str(tmp_path / "node.conf")}

    return configure


@contextmanager
def echo(server, environment):
    """Gives the process and its port."""
    pipes = {"stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*server.node, "echo"], env=environment, **pipes) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def assert_talk_and_move(server, first, second, environment):
    options = {"env": environment, "text": False, "timeout": PATIENCE}
    with echo(server, environment) as (process, port):
        state = output(*first.node, "suspend", port, **options)
        output(*second.node, "resume", input=state, **options)
        assert process.wait(PATIENCE) == 0


@each_platform
@pytest.mark.parametrize("mode", MODES)
def test_it_talks_to_this_machine_and_each_resumes_the_others_state(
    installed, configure, platform, mode
):
    here, there = installed(HOST), installed(platform)
    assert_talk_and_move(here, there, here, configure(MODES[mode]))
    assert_talk_and_move(there, here, there, configure(MODES[mode]))


def test_the_small_build_talks_to_the_full_one(installed, configure):
    full, small = installed(HOST), installed(SMALL)
    # With a peer of today, ExchangeKeys needs no RSA.
    environment = configure(MODES["key"] + "\nExchangeKeys=true")
    assert_talk_and_move(full, small, full, environment)
    assert_talk_and_move(small, full, small, environment)
    exported = output("nm", "--dynamic", small.prefix / "lib/libmockets.so")
    assert "mocket_send" in exported and "airhook" not in exported and "mrp" not in exported


@pytest.mark.parametrize("exchange_keys", [False, True])
def test_the_small_build_names_what_it_lacks(installed, configure, exchange_keys):
    full, small = installed(HOST), installed(SMALL)
    environment = configure(f"UseClassicFraming=true\nExchangeKeys={exchange_keys}")

    def assert_refused(*arguments, state=b""):
        options = {"env": environment, "capture_output": True, "timeout": PATIENCE}
        done = subprocess.run([*small.node, *arguments], input=state, **options)
        assert done.returncode == 1 and b"classic-mobility" in done.stderr

    with echo(full, environment) as (_, port):
        assert_refused("suspend", port)
    with echo(full, environment) as (_, port):
        state = output(*full.node, "suspend", port, env=environment, text=False, timeout=PATIENCE)
        assert_refused("resume", state=state)
