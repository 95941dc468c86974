import ast
import inspect
import textwrap

import pytest

import kjuicer


def undocumented_members(cls):
    for owner in (base for base in cls.__mro__ if base.__module__.startswith("kjuicer.")):
        for name, member in vars(owner).items():
            has_code = hasattr(member, "__get__") and not inspect.ismemberdescriptor(member)
            if has_code and not name.startswith("_") and not member.__doc__:
                yield name


@pytest.mark.parametrize("name", kjuicer.__all__)
def test_a_public_name_has_an_example_and_documented_members(name):
    thing = getattr(kjuicer, name)
    about, _, example = inspect.cleandoc(thing.__doc__).partition("Example::\n")
    assert ast.parse(textwrap.dedent(example)).body
    if inspect.isclass(thing):
        assert list(undocumented_members(thing)) == []
    else:
        assert [word for word in inspect.signature(thing).parameters if word not in about] == []
