"""A program with an old OpenSSL of its own gets DTLS or an error, and never a crash."""

import os
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
LIBRARY = Path(os.environ["MOCKETS_LIBRARY"]).parent
ADVICE = "-Wl,--exclude-libs,ALL"
PROGRAM = """
#include <mockets.h>
#include <stdio.h>
void own_openssl(void);
int main(void) {
    own_openssl();
    mocket_server_t *server = mocket_server_new();
    mocket_server_set(server, "DTLS", "true");
    mocket_server_set(server, "DTLSCertificateFile", "main.c");
    if (mocket_server_listen(server, "127.0.0.1", 0) == MOCKET_ERROR_SECURITY) {
        puts(mocket_last_error());
    }
}
"""


@pytest.mark.parametrize("part", ["LIBSSL", "LIBCRYPTO"])
def test_the_error_names_the_cause_and_its_advice_works(tmp_path, part):
    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120)

    def complaint(*flags):
        paths = [f"-I{HERE.parents[1] / 'include'}", f"-L{LIBRARY}", f"-Wl,-rpath,{LIBRARY}"]
        run("cc", "main.c", "libown.a", *paths, "-lmockets", *flags, "-o", "legacy-program")
        return run("./legacy-program")

    (tmp_path / "main.c").write_text(PROGRAM)
    run("cc", f"-D{part}", "-c", HERE / "own_openssl.c")
    run("ar", "rc", "libown.a", "own_openssl.o")
    exposed = complaint()
    if "this build has no DTLS" in exposed:
        pytest.skip("needs a build with DTLS")
    assert "OpenSSL" in exposed and "legacy-program" in exposed and ADVICE in exposed
    # Only the system's OpenSSL can find that the file holds no certificate.
    assert "as the DTLS certificate: no start line" in complaint(ADVICE)
