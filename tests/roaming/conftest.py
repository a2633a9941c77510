import os
import shutil
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def dtls(tmp_path):
    library = Path(os.environ["MOCKETS_LIBRARY"])
    if b"this build has no DTLS" in library.read_bytes() or not shutil.which("openssl"):
        pytest.skip("needs libssl-dev and openssl")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key -out cert"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    files = {"DTLSCertificateFile": "cert", "DTLSPrivateKeyFile": "key", "DTLSCAFile": "cert"}
    return {"DTLS": True} | {key: str(tmp_path / name) for key, name in files.items()}
