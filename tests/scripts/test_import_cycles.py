import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/import_cycles.py"
# In both languages, a imports b.
TREE = {
    "src/lib.rs": "mod part;\npub use part::A;",
    "src/part/mod.rs": "mod a;\nmod b;\npub use a::A;",
    "src/part/a.rs": "use super::b::B;\npub struct A(B);",
    "src/part/b.rs": "pub struct B;",
    "package/__init__.py": "from .a import A",
    "package/a.py": "from . import b",
    "package/b.py": "",
}


@pytest.mark.parametrize(
    ("file", "text", "is_cycle"),
    [
        ("src/part/b.rs", "use super::a::A;", True),
        ("src/part/b.rs", "use crate::{\n    part::{self, A as Other},\n};", True),
        ("src/part/b.rs", "use crate::A;", True),
        ("src/part/b.rs", "use super::a;\nfn f() { a::A::new() }", True),
        ("src/part/b.rs", "fn f(_: crate::part::A) {}", True),
        ("src/part/b.rs", '// use crate::A;\nconst TEXT: &str = "crate::A";', False),
        ("src/part/b.rs", "#[cfg(test)]\nmod tests {\n    use crate::A;\n}", False),
        ("package/b.py", "if TYPE_CHECKING:\n    from .a import A", True),
        ("package/b.py", "from . import A", True),
        ("package/b.py", "import a", False),
    ],
)
def test_a_cycle_is_found_however_it_is_written(tmp_path, file, text, is_cycle):
    for name, content in {**TREE, file: f"{TREE[file]}\n{text}\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    command = [sys.executable, SCRIPT, "src", "package"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, file in done.stderr) == (is_cycle, is_cycle)
