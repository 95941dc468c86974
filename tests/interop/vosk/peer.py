"""The package vosk, in a child process. Its OpenFst cannot share one with that of kaldifst."""

import importlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

_objects = []  # In the child.


@cache
def _child():
    return ProcessPoolExecutor(1, mp_context=get_context("spawn"))


def _make(name, arguments):
    vosk = importlib.import_module("vosk")
    vosk.SetLogLevel(-1)
    own = [_objects[one.number] if isinstance(one, _Remote) else one for one in arguments]
    _objects.append(getattr(vosk, name)(*own))
    return len(_objects) - 1


def _call(number, method, arguments):
    return getattr(_objects[number], method)(*arguments)


class _Remote:
    def __init__(self, *arguments):
        self.number = _child().submit(_make, type(self).__name__, arguments).result(60)

    def __getattr__(self, method):
        if method.startswith("_"):
            raise AttributeError(method)
        return lambda *arguments: _child().submit(_call, self.number, method, arguments).result(60)


class Model(_Remote):
    pass


class KaldiRecognizer(_Remote):
    pass
