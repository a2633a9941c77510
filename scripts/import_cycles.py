"""Fails if files import each other in a circle.

    import_cycles.py RUST_SOURCE_DIR PYTHON_PACKAGE_DIR

A name that is only passed on, by `pub use` or `from . import`, counts for the file that defines it.
Tests are left out. Imports for type checking count.
"""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Graph = dict[Path, set[Path]]
Name = tuple[str, ...]

# Comments, strings and characters.
NOT_CODE = re.compile(r"""//[^\n]*|/\*.*?\*/|r#".*?"#|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.S)
# A test module that is written out ends its file.
TEST_CODE = re.compile(r"#\[cfg\(test\)\]\s*(?:[^;{]*mod \w+ \{.*|[^;{]*(?:\buse\b[^;]*)?;)", re.S)
USE = re.compile(r"\b(pub(?:\([\w :]+\))? )?use ([^;]+);")


def use_paths(tree: str) -> Iterator[tuple[str, Name]]:
    """Each name that the text of a `use` brings in, with its path."""
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        items = [group[1] + item.strip() for item in group[2].split(",") if item.strip()]
        tree = tree.replace(group[0], ",".join(items))
    for item in tree.split(","):
        path, _, alias = item.strip().partition(" as ")
        parts = tuple(path.removesuffix("::self").split("::"))
        yield alias or parts[-1], parts


class Crate:
    def __init__(self, root: Path) -> None:
        self.files: dict[Name, Path] = {}
        self.code: dict[Name, str] = {}
        self.imports: dict[Name, dict[str, Name]] = {}
        self._read((), root)

    def _read(self, module: Name, file: Path) -> None:
        code = TEST_CODE.sub("", NOT_CODE.sub("", file.read_text()))
        self.files[module], self.code[module] = file, code
        found = [entry for _, tree in USE.findall(code) for entry in use_paths(tree)]
        self.imports[module] = {"::".join(to) if name == "*" else name: to for name, to in found}
        folder = file.parent if file.stem in ("lib", "main", "mod") else file.with_suffix("")
        for child in re.findall(r"\bmod (\w+);", code):
            for candidate in folder / f"{child}.rs", folder / child / "mod.rs":
                if candidate.exists():
                    self._read((*module, child), candidate)

    def home(self, module: Name, path: Name) -> Name | None:
        """The module that defines what `path` names there. None for a module, or another crate."""
        for index, part in enumerate(path):
            imported = self.imports[module].get(part)
            if part in ("crate", "super", "self"):
                module = {"crate": (), "super": module[:-1], "self": module}[part]
            elif (*module, part) in self.files:
                module = (*module, part)
            elif imported and imported[0] != part:
                return self.home(module, imported + path[index + 1 :])
            else:
                return module if index and not imported else None
        return None

    def graph(self) -> Graph:
        graph: Graph = {}
        for module, code in self.code.items():
            body = USE.sub("", code)
            paths = [tuple(path.split("::")) for path in re.findall(r"\w+(?:::\w+)+", body)]
            for is_passed_on, tree in USE.findall(code):
                for name, path in use_paths(tree):
                    if not is_passed_on or name in re.findall(r"\w+", body):
                        paths.append(path)
            homes = {self.home(module, path) for path in paths} - {module}
            graph[self.files[module]] = {self.files[home] for home in homes if home is not None}
        return graph


def python_graph(package: Path) -> Graph:
    def file_of(stem: Path) -> Path | None:
        return next(filter(Path.exists, [stem.with_suffix(".py"), stem / "__init__.py"]), None)

    graph: Graph = {}
    for file in package.rglob("*.py"):
        graph[file] = set()
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                files = (file_of(base / each.name) or file_of(base) for each in node.names)
                graph[file].update(filter(None, files))
    return graph


def cycles(graph: Graph) -> Iterator[list[Path]]:
    """Breaks each cycle that it gives, to find the next."""
    while True:
        try:
            TopologicalSorter({file: sorted(graph[file]) for file in sorted(graph)}).prepare()
            return
        except CycleError as error:
            cycle = error.args[1][::-1]
            graph[cycle[0]].remove(cycle[1])
            yield cycle


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    source, package = map(Path, sys.argv[1:])
    graph = python_graph(package)
    for root in [source / "lib.rs", *source.glob("bin/*/main.rs")]:
        graph.update(Crate(root).graph())
    lines = [" -> ".join(map(str, cycle)) for cycle in cycles(graph)]
    if lines:
        sys.exit("\n  ".join(["these files import each other:", *lines]))
    print(f"no import cycle among {len(graph)} files")


if __name__ == "__main__":
    main()
