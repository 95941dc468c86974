"""Finds breaches of the rules in docs/architecture.md, by reading the source without running it."""

import ast
import graphlib
from pathlib import Path

CORE = "_core"  # The compiled module, which any module of the package may use.
# Documented members of the standard library and torch that start with an underscore.
FOREIGN = {"_replace", "_asdict", "_fields", "_make", "_exit"}
_BY_NAME = ("getattr", "setattr")


def modules_in(package):
    """The syntax tree of each module below a folder, by its dotted name."""
    found = {}
    for path in sorted(package.rglob("*.py")):
        parts = path.relative_to(package.parent).with_suffix("").parts
        found[".".join(parts)] = ast.parse(path.read_text(encoding="utf-8"))
    return found


def imports_in(tree, module=""):
    """The dotted name of all that is imported, at any depth and under any condition."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = module.split(".")[: -node.level] if node.level else []
            source = [*parents, *filter(None, [node.module])]
            yield from (".".join([*source, alias.name]) for alias in node.names)


def import_cycle(modules):
    """The modules of one cycle, or an empty list."""

    def home(name):
        while name:
            if found := {name, f"{name}.__init__"} & modules.keys():
                return found.pop()
            name = name.rpartition(".")[0]

    graph = {
        module: set(map(home, imports_in(tree, module))) - {None, module}
        for module, tree in modules.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def _is_private(name):
    return name.startswith("_") and not name.endswith("__") and name != CORE


def _is_self(node):
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", None) == "super"
    return getattr(node, "id", None) in ("self", "cls")


def _defined_in(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                yield node.id
            elif isinstance(node, ast.Attribute) and _is_self(node.value):
                yield node.attr


def _attribute_uses(node, own=frozenset()):
    """Each use of an attribute: its node, owner and name, and what the classes round it have."""
    if isinstance(node, ast.ClassDef):
        own = own | set(_defined_in(node))
    if isinstance(node, ast.Attribute):
        yield node, node.value, node.attr, own
    elif isinstance(node, ast.Call) and getattr(node.func, "id", 0) in _BY_NAME:
        yield node, node.args[0], str(getattr(node.args[1], "value", "")), own
    for child in ast.iter_child_nodes(node):
        yield from _attribute_uses(child, own)


def private_uses(modules):
    """Each private name that a module imports, or uses outside the class that defines it.

    A subclass may use what it inherits, through `self`, `cls` and `super()`.
    """
    found = []
    for module, tree in modules.items():
        for name in imports_in(tree, module):
            if any(map(_is_private, name.split(".")[1:])):
                found.append(f"{module} imports {name}")
        for node, owner, name, own in _attribute_uses(tree):
            if _is_private(name) and name not in own | FOREIGN and not _is_self(owner):
                found.append(f"{module}:{node.lineno} uses {name}")
    return found


def kind_tests(modules, kinds):
    """The modules that ask whether something is of one of these classes."""
    found = set()
    for module, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
                names = {getattr(part, "id", None) for part in ast.walk(node.args[1])}
                found |= {module} if names & set(kinds) else set()
    return sorted(found)


def recipe_programs(root):
    """The Python files in recipes/, and those in local/ that a recipe can reach.

    A file reaches another by importing it, or by naming it as in ``local/recipe.sh``.
    """
    reached = [path for path in (root / "recipes").rglob("*") if path.suffix in (".py", ".sh")]
    others = {path for path in (root / "local").iterdir() if path.suffix in (".py", ".sh")}
    for path in reached:  # It grows.
        text = path.read_text(encoding="utf-8")
        imported = imports_in(ast.parse(text)) if path.suffix == ".py" else ()
        stems = {part for name in imported for part in name.split(".")[:2]}
        found = {other for other in others if f"/{other.name}" in text or other.stem in stems}
        others -= found
        reached += sorted(found)
    return [path for path in reached if path.suffix == ".py"]


def internal_uses(paths, public):
    """What the files take from kjuicer beyond the `public` names and their public members."""
    found = []
    for path in paths:
        tree = ast.parse(Path(path).read_text(encoding="utf-8"))
        names = set(imports_in(tree)) | {
            f"kjuicer.{node.attr}"
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "kjuicer"
        }
        for package, *rest in sorted(name.split(".") for name in names):
            if package == "kjuicer" and rest and rest[0] not in public:
                found.append(f"{path} uses kjuicer.{'.'.join(rest)}")
        found += private_uses({str(path): tree})
    return found
