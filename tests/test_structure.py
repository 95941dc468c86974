"""The rules of docs/architecture.md that lint-imports does not check."""

import ast

import pytest

import kjuicer
from tests.conftest import ROOT
from tests.structure import (
    import_cycle,
    imports_in,
    internal_uses,
    kind_tests,
    modules_in,
    private_uses,
    recipe_programs,
)


@pytest.fixture(scope="module")
def modules():
    return modules_in(ROOT / "kjuicer")


def plant(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_no_import_cycle(modules):
    assert "kjuicer.lattice.arcs" in modules
    assert import_cycle(modules) == []


@pytest.mark.parametrize(
    "way_back",
    [
        "import top.sub.a",
        "from top.sub import a",
        "from . import a",
        "from ..sub.a import thing",
        "def later():\n    from top.sub.a import thing",
        "if TYPE_CHECKING:\n    from top.sub.a import Thing",
        "from top.sub import what_the_package_imports",
    ],
)
def test_a_planted_cycle_is_found(tmp_path, way_back):
    files = {"sub/__init__.py": "import top.sub.a", "sub/a.py": "from top.sub.b import x"}
    top = plant(tmp_path / "top", files | {"sub/b.py": "import os"})
    assert import_cycle(modules_in(top)) == []
    plant(top, {"sub/b.py": way_back})
    assert {"top.sub.a", "top.sub.b"} <= set(import_cycle(modules_in(top)))


def test_no_module_uses_anothers_private_names(modules):
    assert private_uses(modules) == []


@pytest.mark.parametrize(
    ("source", "is_breach"),
    [
        ("from top.a import _helper", True),
        ("from top import a\na._helper()", True),
        ("def f(lattice):\n    return lattice._arcs", True),
        ("def f(lattice):\n    lattice._arcs = 0", True),
        ("class A:\n    def f(self):\n        return self.lattice._arcs", True),
        ("def f(lattice):\n    return getattr(lattice, '_arcs')", True),
        ("class A:\n    _arcs = 0\ndef f(a):\n    return a._arcs", True),
        ("class A:\n    _arcs = 0\nclass B:\n    def f(self, a):\n        return a._arcs", True),
        ("class A:\n    _arcs = 0\n    def f(self, other):\n        return other._arcs", False),
        ("class A(B):\n    def f(self):\n        return self._arcs, super()._g()", False),
        ("from top import _core\nrow._replace(x=a.__name__)", False),
    ],
)
def test_a_planted_private_use_is_found(source, is_breach):
    assert bool(private_uses({"top.b": ast.parse(source)})) == is_breach


def test_only_the_table_of_kinds_asks_what_kind_a_system_is(modules):
    classes = (node for tree in modules.values() for node in ast.walk(tree))
    names = [node.name for node in classes if isinstance(node, ast.ClassDef)]
    kinds = [name for name in names if name.endswith("System") and name[0] != "_"]
    assert {"CtcSystem", "VoskSystem"} <= set(kinds)
    assert kind_tests(modules, kinds) == ["kjuicer.asr.systems.kinds"]


def test_recipes_use_the_public_api_only():
    programs = recipe_programs(ROOT)
    assert {"preparation.py", "compare_systems.py", "study.py"} <= {path.name for path in programs}
    assert internal_uses(programs, [*kjuicer.__all__, "__version__"]) == []


@pytest.mark.parametrize(
    ("source", "is_breach"),
    [
        ("from kjuicer.data.corpus import Corpus", True),
        ("from kjuicer import data", True),
        ("import kjuicer.data.corpus", True),
        ("import kjuicer\nkjuicer.data.corpus.Corpus", True),
        ("import kjuicer\nkjuicer.Recognizer('exp')._system", True),
        ("import kjuicer\nfrom kjuicer import Recognizer\nkjuicer.Recognizer", False),
    ],
)
def test_a_planted_internal_use_is_found_through_other_files(tmp_path, source, is_breach):
    files = {
        "recipes/one/run.sh": ". local/common.sh",
        "local/common.sh": "python local/first.py",
        "local/first.py": "from second import x",
        "local/second.py": source,
        "local/no_part_of_a_recipe.py": "import kjuicer.data",
    }
    programs = recipe_programs(plant(tmp_path, files))
    assert bool(internal_uses(programs, ["Recognizer"])) == is_breach


def test_type_checkers_see_the_same_public_names():
    stub = ast.parse((ROOT / "kjuicer/__init__.pyi").read_text())
    homes = {f"{getattr(kjuicer, name).__module__}.{name}" for name in kjuicer.__all__}
    assert set(imports_in(stub)) == homes
