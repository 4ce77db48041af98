"""Fails if the modules of a crate import each other in a circle, or those of `pme` against the order of its layers."""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Each imports only those before it. docs/architecture.md explains them.
LAYERS = ["scheme", "ranks", "domain", "engine", "estimate", "tune", "monitor", "term", "minimise", "solver"]

Module = tuple[str, ...]


def expand(tree: str) -> Iterator[Module]:
    """The paths of a `use` tree."""
    group = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if group is None:
        yield from (tuple(path.split("::")) for path in tree.split(",") if path)
    else:
        paths = ",".join(group[1] + item for item in group[2].split(",") if item)
        yield from expand(tree[: group.start()] + paths + tree[group.end() :])


def paths_in(code: str) -> Iterator[tuple[bool, Module]]:
    """Each path that the code names, and whether it only exports it again."""
    use = re.compile(r"(pub(?:\(\w+\))? )?use ([^;<]+);")
    for exported, tree in use.findall(code):
        yield from ((bool(exported), path) for path in expand(re.sub(r" as \w+|\s", "", tree)))
    for path in re.findall(r"(?<![\w:$])\w+(?:::\w+)+", use.sub("", code)):
        yield False, tuple(path.split("::"))


def imports_of(source: Path) -> dict[Module, set[Module]]:
    """For each module of a crate, the modules that define what it uses."""
    named = {}
    for file in source.rglob("*.rs"):
        module = file.relative_to(source).with_suffix("").parts
        code = re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]")[0])
        named[module[:-1] if module[-1] in ("lib", "mod") else module] = list(paths_in(code))

    def home(module: Module, path: Module) -> Module | None:
        if path[0] not in ("crate", "self", "super") and (*module, path[0]) not in named:
            return None
        for name in path:
            if name in ("crate", "self", "super"):
                module = {"crate": (), "self": module, "super": module[:-1]}[name]
            elif (*module, name) in named:
                module = (*module, name)
            else:
                again = [path for exported, path in named.get(module, []) if exported and path[-1] == name]
                return home(module, again[0]) if again else module
        return module

    homes = {module: {home(module, path) for _, path in paths} for module, paths in named.items()}
    return {module: {used for used in found if used is not None} - {module} for module, found in homes.items()}


def faults() -> Iterator[str]:
    for source in sorted(ROOT.glob("crates/*/src")):
        imports = imports_of(source)
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            yield f"{source.parent.name}: " + " <- ".join("::".join(module) or "lib" for module in error.args[1])
        if source.parent.name == "pme":
            layer = {module: LAYERS.index(module[0]) for module in imports if module and module[0] in LAYERS}
            for module in layer:
                for used in (used for used in imports[module] if layer.get(used, -1) > layer[module]):
                    yield f"pme: {'::'.join(module)} imports {'::'.join(used)}, which is in a later layer"


sys.exit("\n".join(faults()) or None)
