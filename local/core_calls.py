"""A pytest plugin that ends a run by naming the functions of the C++ core that no test called.

Usage: pytest -p local.core_calls TEST...    It shows what local/sanitized_tests.txt lacks.
"""

from typing import Any

_uncalled: set[str] = set()
_watched: list[str] = []


def _watch(owner: Any, name: str, label: str) -> None:
    function = vars(owner)[name]

    def first_call(*arguments: Any, **keywords: Any) -> Any:
        _uncalled.discard(label)
        return function(*arguments, **keywords)

    is_method = type(function).__name__ == "nb_method"
    setattr(owner, name, first_call if is_method or "." not in label else staticmethod(first_call))
    _watched.append(label)
    _uncalled.add(label)


def pytest_sessionstart() -> None:
    from kjuicer import _core

    for name, item in list(vars(_core).items()):
        if type(item).__name__ == "nb_func":
            _watch(_core, name, name)
        elif isinstance(item, type):
            for member, method in list(vars(item).items()):
                if type(method).__name__ in ("nb_method", "nb_func") and member[0] != "_":
                    _watch(item, member, f"{name}.{member}")


def pytest_terminal_summary(terminalreporter: Any) -> None:
    called = len(_watched) - len(_uncalled)
    terminalreporter.section(f"{called} of the core's {len(_watched)} functions were called")
    if _uncalled:
        terminalreporter.line(f"Not called: {' '.join(sorted(_uncalled))}")
