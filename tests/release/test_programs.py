"""The release's own tests, as programs that were written against it, on today's build."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from versions import FEATURES, PATIENCE, RELEASE, TODAY

PROGRAMS = RELEASE.source / "build/tests"

# The release's tests that need not pass, by name or by file, each with its reason.
EXCLUDED = {}
# These also need not pass with today's Python package.
EXCLUDED_FOR_PACKAGE = {
    "python/tests/test_declarations.py": "it wants exactly the functions of the release's headers",
}


def run(*command, package=None):
    """Gives the output of a command that must succeed."""
    done = subprocess.run(
        command,
        cwd=RELEASE.source,
        env=TODAY.environment(package),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, f"{command}:\n{done.stdout}"
    return done.stdout


def run_cases(program, names):
    """The cases mostly sleep, so several run at once."""
    assert names
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: run(program, name), sorted(set(names) - set(EXCLUDED))))


def run_pytest(*arguments, package, excluded=EXCLUDED):
    deselected = [f"--deselect={name}" for name in excluded]
    run(sys.executable, "-m", "pytest", "--quiet", *deselected, *arguments, package=package)


@pytest.mark.parametrize("program", ["api-tests", "cpp/tests", "cpp/wrapper"])
def test_the_programs_load_todays_libraries(program):
    found = re.findall(r"(?i)libmockets\S* => (\S+)/", run("ldd", PROGRAMS / program))
    assert set(found) == {str(TODAY.built)}


def run_c(program):
    run_cases(program, run(program).split())


def run_cpp(program):
    source = "".join(file.read_text() for file in RELEASE.source.glob("tests/cpp/*.cpp"))
    run_cases(program, re.findall(r"^TEST\w*\((\w+)\)", source, re.MULTILINE))


def c_api():
    run_c(PROGRAMS / "api-tests")
    run_pytest("tests/c/test_examples.py", package=RELEASE)


def cpp_classes():
    run_cpp(PROGRAMS / "cpp/tests")
    run(PROGRAMS / "cpp/wrapper")


def recompiled():
    """The C++ classes are inline code, so only a new build of a program gets today's."""
    headers, nomadsutil = f"-I{TODAY.source / 'include'}", f"-I{PROGRAMS / 'cpp/nomadsutil'}"
    libraries = ["-pthread", f"-L{TODAY.built}", "-lmockets"]
    cpp = {file.stem: file for file in RELEASE.source.glob("tests/cpp/*.cpp")}
    with TemporaryDirectory() as directory:
        program, carriers = Path(directory, "tests"), Path(directory, "carriers.o")
        run("cc", headers, *RELEASE.source.glob("tests/c/*.c"), *libraries, "-o", program)
        run_c(program)
        run("c++", headers, "-fsyntax-only", cpp.pop("signatures"))
        run("c++", headers, nomadsutil, "-c", cpp.pop("carriers"), "-o", carriers)
        run("c++", headers, *cpp.values(), carriers, *libraries, "-o", program)
        run_cpp(program)


def python_package():
    run_pytest("python/tests", package=RELEASE)


def python_programs():
    run_pytest("python/tests", package=TODAY, excluded={**EXCLUDED, **EXCLUDED_FOR_PACKAGE})


def command_line():
    run_pytest("tests/tool", "--ignore=tests/tool/test_dissector.py", package=RELEASE)


@pytest.fixture(scope="module")
def running(request):
    """Starts all the selected suites at once, since they mostly sleep."""
    tests = [item for item in request.session.items if item.originalname == "test_suite"]
    suites = [test.callspec.params["suite"] for test in tests]
    with ThreadPoolExecutor(len(suites)) as pool:
        yield {suite: pool.submit(suite) for suite in suites}


@pytest.mark.parametrize(
    "suite", [c_api, cpp_classes, recompiled, python_package, python_programs, command_line]
)
def test_suite(suite, running):
    running[suite].result()


def test_rust_programs_compile(tmp_path):
    # Today's tests use the same two crates, and Cargo tells where it has put them.
    cargo = ["cargo", "test", "--locked", "--no-run", "--test=endpoint", "--message-format=json"]
    messages = subprocess.check_output([*cargo, f"--features={FEATURES}"], cwd=TODAY.source)
    crates = {
        name: Path(file)
        for file, name in re.findall(r'"([^"]*/lib(\w+)[-\w]*\.rlib)"', messages.decode())
    }
    run(
        *["env", f"CARGO_TARGET_TMPDIR={tmp_path}"],
        *["rustc", "--edition=2024", "--test", "--emit=metadata", "--cap-lints=allow"],
        f"--out-dir={tmp_path}",
        f"-Ldependency={crates['tempfile'].parent}",
        *[f"--extern={name}={crates[name]}" for name in ("mockets", "tempfile")],
        "tests/endpoint/main.rs",
    )
