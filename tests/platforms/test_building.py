"""The packages for each platform, and the platforms that can only be compiled here."""

import json
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from targets import AARCH64, ARMV7, CROSS, MUSL, ROOT, need, need_rust, output

# Debian's name, the end of the wheel's, and the processor's number in an ELF header.
NAMES = {AARCH64: ("arm64", "linux_aarch64", 183), ARMV7: ("armhf", "linux_armv7l", 40)}
COMPILED_ONLY = {
    "aarch64-linux-android": "-soname,libmockets.so,-z,nodelete",
    "armv7-linux-androideabi": "-soname,libmockets.so,-z,nodelete",
    "aarch64-apple-darwin": "-install_name,@rpath/libmockets.1.dylib",
}


def processor(elf):
    return int.from_bytes(elf[18:20], "little")


@pytest.mark.parametrize("platform", CROSS, ids=str)
def test_the_command_and_its_manual_are_installed(installed, platform):
    prefix = installed(platform).prefix
    assert output(*platform.runner, prefix / "bin/mockets", "--version").startswith("mockets 1.")
    assert ".TH mockets" in (prefix / "share/man/man1/mockets.1").read_text()
    assert any(prefix.glob("lib/*.so*")) != platform.is_static


@pytest.mark.parametrize("platform", NAMES, ids=str)
def test_the_debian_package_and_the_wheel_are_the_targets(platform, tmp_path, monkeypatch):
    platform.need_tools()
    # Compressing a debug build takes minutes.
    monkeypatch.setenv("DPKG_DEB_COMPRESSOR_TYPE", "none")
    need(platform.name, shutil.which("dpkg-shlibdeps"), "dpkg-dev")
    architecture, tag, number = NAMES[platform]
    platform.make("deb", "wheel", f"DIST={tmp_path}", f"PYTHON={sys.executable}")

    (package,) = tmp_path.glob(f"mockets_*_{architecture}.deb")
    depends = output("dpkg-deb", "--field", package, "Depends")
    assert re.search(r"\blibc6 \(", depends) and "cross" not in depends
    output("dpkg-deb", "--extract", package, tmp_path)
    library = tmp_path / "usr/lib" / platform.prefix[:-1] / "libmockets.so"
    assert processor(library.read_bytes()) == number

    (wheel,) = tmp_path.glob(f"mockets-*-py3-none-{tag}.whl")
    assert processor(zipfile.ZipFile(wheel).read("mockets/libmockets.so")) == number


def cmake(copy, platform, directory):
    """Configures a program for `platform` against an installed copy."""
    need(platform.name, shutil.which("cmake"), "cmake")
    (directory / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.13)
        project(node C)
        find_package(Mockets 1.0 REQUIRED PATHS {copy.prefix} NO_DEFAULT_PATH)
        add_executable(node {ROOT}/tests/platforms/node.c)
        target_link_libraries(node Mockets::mockets)
    """)
    command = ["cmake", "-B", directory / "build", directory, "-DCMAKE_SYSTEM_NAME=Linux"]
    command += [f"-DCMAKE_C_COMPILER={platform.prefix}gcc"]
    command += [f"-DCMAKE_C_FLAGS={' '.join(platform.c_flags)}"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("platform", [ARMV7, MUSL], ids=str)
def test_cmake_builds_a_program(installed, platform, tmp_path):
    assert cmake(installed(platform), platform, tmp_path).stderr == ""
    output("cmake", "--build", tmp_path / "build")
    assert subprocess.run([*platform.runner, tmp_path / "build/node"]).returncode == 2


def test_cmake_refuses_a_copy_with_another_pointer_size(installed, tmp_path):
    AARCH64.need_tools()
    done = cmake(installed(ARMV7), AARCH64, tmp_path)
    assert done.returncode != 0 and "pointers of 4 bytes" in done.stderr


@pytest.mark.parametrize("platform", [AARCH64, ARMV7], ids=str)
def test_structs_without_pointers_have_the_recorded_layout(platform):
    """The ctypes twins have the same fields, so they have that layout too."""
    platform.need_tools()
    record = (ROOT / "tests/packaging/c-api.txt").read_text()
    fields = re.findall(r"^field (mocket_\w+)\.(\w+): (.*) at (\d+)$", record, re.M)
    with_pointers = {struct for struct, _, kind, _ in fields if "*" in kind}
    source = "#include <mockets.h>\n" + "".join(
        f'_Static_assert(offsetof({struct}, {name}) == {offset}, "");\n'
        for struct, name, _, offset in fields
        if struct not in with_pointers
    )
    assert "mocket_stats_t" in source
    output(f"{platform.prefix}gcc", "-Iinclude", "-fsyntax-only", "-xc", "-", input=source)


@pytest.mark.parametrize("target", COMPILED_ONLY)
def test_clippy_passes_and_the_library_would_be_named(target):
    need_rust(target)
    # ring's C part needs the system's own headers, so this stands in for its build script.
    metadata = output("cargo", "metadata", "--locked", "--format-version=1")
    (links,) = (it["links"] for it in json.loads(metadata)["packages"] if it["name"] == "ring")
    command = ["cargo", "clippy", "--locked", "--target", target, "--all-targets"]
    command += ["--config", f"target.{target}.{links}.rustc-cfg=[]"]
    messages = output(*command, "--message-format=json-render-diagnostics", "--", "-Dwarnings")
    scripts = [it for it in map(json.loads, messages.splitlines()) if "out_dir" in it]
    (ours,) = (it["out_dir"] for it in scripts if "/mockets-" in it["out_dir"])
    assert COMPILED_ONLY[target] in (ROOT / ours).with_name("output").read_text()
