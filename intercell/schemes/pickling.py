"""A scheme's class as bytes, from which each node of a run loads a copy of its own.

Loading them runs their code. So they are never stored, and never part of a message: a process gets
them only on its standard input, from the parent that started it.
"""

import hashlib
import io
import marshal
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import CodeType, FunctionType
from typing import Any, TypeVar

import cloudpickle

from intercell.errors import InputError
from intercell.scenario.section import Section
from intercell.schemes.interface import Scheme

# What pydantic builds again at a table's first use. It holds addresses and unrelated variables.
_REBUILT = re.compile(
    r"__signature__|__pydantic_(core_schema|validator|serializer|complete|parent_namespace"
    r"|setattr_handlers)__"
)
_CACHED_FUNCTION = type(lru_cache(len))


@dataclass(frozen=True)
class PickledClass:
    """A class with the functions and variables that it uses, as they were at one moment."""

    name: str
    code: bytes
    digest: str
    folder: str  # of its data files
    source_files: frozenset[str]  # the scripts and cells that its functions are from
    import_path: tuple[str, ...]

    @classmethod
    def of(cls, scheme: type[Scheme]) -> "PickledClass":
        code, outline = io.BytesIO(), io.BytesIO()
        with ExitStack() as restore:
            # Also from a module, since importing it by name would give all nodes the same one.
            own = {base.__module__ for base in scheme.__mro__ if issubclass(base, Scheme)}
            for name in own & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value():
                if name.partition(".")[0] not in {"intercell", *sys.stdlib_module_names}:
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    restore.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            pickler = _CopyPickler(code)
            pickler.dump(scheme)
            _DigestPickler(outline).dump(scheme)
        file = getattr(sys.modules.get(scheme.__module__), "__file__", None)
        return cls(
            name=scheme.__name__,
            code=code.getvalue(),
            digest=hashlib.sha256(outline.getbuffer()).hexdigest()[:16],
            folder=os.path.abspath(os.path.dirname(file or "")),
            source_files=frozenset(pickler.source_files),
            import_path=tuple(map(os.path.abspath, sys.path)),
        )

    def load(self) -> type[Scheme]:
        """Return a new copy, which shares no variable with any other."""
        # Last, so that a module beside the user's script is found, and yet replaces none of ours.
        known = set(map(os.path.abspath, sys.path))
        sys.path += [folder for folder in self.import_path if folder not in known]
        scheme: type[Scheme] = _Unpickler(io.BytesIO(self.code)).load()
        return scheme


class _CopyPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, but each loading makes new classes, and tracebacks still name their cells."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.source_files: set[str] = set()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CodeType):
            self.source_files.add(item.co_filename)
            return marshal.loads, (marshal.dumps(item),)
        # Left to pickle, the first fails on its lock, and the second goes by its name.
        if type(item) is cached_property:
            return cached_property, (item.func,), {"attrname": item.attrname}
        if type(item) is _CACHED_FUNCTION and (
            item.__module__ in {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            or "<locals>" in item.__wrapped__.__qualname__
        ):
            return _cached, (item.__wrapped__, item.cache_parameters())
        reduced = super().reducer_override(item)
        if not isinstance(item, type) or reduced is NotImplemented or len(reduced) < 3:
            return reduced
        # With its tracking id, loading a class would find and overwrite the original.
        make, (*arguments, _tracking_id, extra), (members, slots), *rest = reduced
        members.pop("__firstlineno__", None)  # it would put the class's place in its digest
        if issubclass(item, Section):
            members = {key: value for key, value in members.items() if not _REBUILT.fullmatch(key)}
        return make, (*arguments, None, extra), (members, slots), *rest


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class _Unpickler(pickle.Unpickler):
    """Refuses what inline stations would share with the caller, and a child would not find."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__":
            raise InputError(f"'{name}' cannot be copied; move it to a module, and import that")
        return super().find_class(module, name)


class _DigestPickler(_CopyPickler):
    """Leaves out what differs between two interpreters that define the same class."""

    def reducer_override(self, item: Any) -> Any:
        reduced = super().reducer_override(item)
        if reduced is NotImplemented or len(reduced) < 3:
            return reduced
        make, arguments, state, *rest = reduced
        if isinstance(item, FunctionType):
            # cloudpickle adds the module's place, and those submodules that happen to be loaded.
            for name in ("__file__", "__path__", "__package__"):
                arguments[1].pop(name, None)
            state[1].pop("_cloudpickle_submodules", None)
            if isinstance(file := state[1]["__globals__"].get("__file__"), str):  # it is in use
                state[1]["__globals__"]["__file__"] = os.path.abspath(file)
        elif isinstance(item, type):
            # Python adds these at the first copy of an instance, or the first look at the class.
            state[0].pop("__slotnames__", None)
            if state[0].get("__annotations__") == {}:
                del state[0]["__annotations__"]
        return make, arguments, state, *rest

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, CodeType):  # without its file and its line numbers
            counts = item.co_argcount, item.co_kwonlyargcount, item.co_flags
            names = item.co_names, item.co_varnames, item.co_freevars
            return item.co_code, item.co_exceptiontable, item.co_consts, counts, names
        if isinstance(item, TypeVar):  # without the random id that cloudpickle gives it
            return item.__name__
        if type(item) in (set, frozenset):
            return sorted(item, key=repr)
        if type(item) is str:  # equal strings as one object, less the address that pydantic adds
            return sys.intern(re.sub(r"(?<=[^\W\d]):\d{12,}$", "", item))
        return None
