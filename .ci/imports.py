"""Fails if the imports of any crate form a circle, between files or between folders, or if those of the main crate
point the wrong way.

A file imports another when it names it in a `use` or in a path. Re-exports count, so a file must name its sibling
directly (`super::body::Body`) and not through the parent that re-exports it. Comments and unit tests do not count.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]
Graph = dict[Module, set[Module]]

ROOT = Path(__file__).resolve().parent.parent

# The main crate's folders, from the top down, as in docs/architecture.md. Each may import only from later lines.
LAYERS = [
    ["cli", "fuzzing"],
    ["node"],
    ["admin"],
    ["manage"],
    ["proxy", "portal"],
    ["hss", "bsf", "naf", "load"],
    ["subscribers"],
    ["store"],
    ["observe"],
    ["source"],
    ["config"],
]
# The proxy and the portal stand on the NAF, and on no other role.
WIRED_BY_NODE = {"hss", "bsf", "load"}

NOT_CODE = re.compile(r"""//[^\n]*|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
UNIT_TESTS = re.compile(r"^#\[cfg\(test\)\]\nmod \w+ \{\n.*?^\}", re.DOTALL | re.MULTILINE)
VISIBILITY = re.compile(r"\bpub\([^)]*\)")
USE = re.compile(r"\buse\s+([^;]+);")
PATH = re.compile(r"(?<![:\w])\w+(?:::\w+)+")


def module_of(file: Path, source: Path) -> Module:
    parts = file.relative_to(source).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def paths_in_use(tree: str) -> Iterator[Module]:
    """Each whole path of a `use`, with its braces multiplied out."""
    prefixes: list[Module] = [()]
    current: Module = ()
    without_aliases = re.sub(r"\bas\s+\w+", "", tree)
    for token in re.findall(r"\w+|[{},]", without_aliases + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + current)
            current = ()
        elif token in ",}":
            if current:
                yield prefixes[-1] + current
            current = ()
            if token == "}":
                prefixes.pop()
        else:
            current += (token,)


def paths_in(file: Path) -> Iterator[Module]:
    code = NOT_CODE.sub("", file.read_text())
    code = UNIT_TESTS.sub("", code)
    code = VISIBILITY.sub("", code)
    for tree in USE.findall(code):
        yield from paths_in_use(tree)
    for path in PATH.findall(USE.sub("", code)):
        yield tuple(path.split("::"))


def resolve(path: Module, importer: Module, modules: set[Module]) -> Module:
    """The innermost module that a path names. That is the importer itself when the path leads out of the crate."""
    found = importer
    for name in path:
        if name == "crate":
            found = ()
        elif name == "super":
            found = found[:-1]
        elif found + (name,) in modules:
            found += (name,)
        elif name != "self":
            break
    return found


def imports_between_files(source: Path) -> Graph:
    files = {module_of(file, source): file for file in source.rglob("*.rs") if file.name != "main.rs"}
    modules = set(files)
    return {
        module: {resolve(path, module, modules) for path in paths_in(file)} - {module} for module, file in files.items()
    }


def imports_between_folders(files: Graph) -> Graph:
    """Counts each import as one between the two siblings, files or folders, under which its ends lie."""
    siblings: Graph = defaultdict(set)
    for importer, targets in files.items():
        for target in targets:
            for depth in range(1, min(len(importer), len(target)) + 1):
                if importer[:depth] != target[:depth]:
                    siblings[importer[:depth]].add(target[:depth])
                    break
    return siblings


def circles(graph: Graph) -> Iterator[list[Module]]:
    remaining = {module: set(targets) for module, targets in graph.items()}
    while True:
        try:
            TopologicalSorter(remaining).prepare()
            return
        except CycleError as error:
            circle: list[Module] = error.args[1][::-1]
            yield circle
            remaining[circle[0]].remove(circle[1])


def wrong_ways(folders: Graph) -> Iterator[str]:
    depths = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
    pairs = [(importer[0], target[0]) for importer in folders for target in folders[importer] if len(importer) == 1]
    for importer, target in pairs:
        if importer not in depths or target not in depths:
            yield f"src: {importer} or {target} has no place in LAYERS"
        elif depths[target] <= depths[importer] or (importer in ("proxy", "portal") and target in WIRED_BY_NODE):
            yield f"src: {importer} must not import {target}"


def main() -> int:
    faults = list(wrong_ways(imports_between_folders(imports_between_files(ROOT / "src"))))
    for source in [ROOT / "src", *sorted(ROOT.glob("crates/*/src"))]:
        files = imports_between_files(source)
        for circle in [*circles(files), *circles(imports_between_folders(files))]:
            names = " -> ".join("::".join(module) or "crate" for module in circle)
            faults.append(f"{source.relative_to(ROOT)}: a circle of imports: {names}")
    for fault in sorted(set(faults)):
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
