"""Finding schemes: built in, installed, in a local file or a class. Never in a message."""

import hashlib
import importlib
import inspect
import os
import pickle
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from intercell.errors import InputError, suggest
from intercell.scenario.text import open_file
from intercell.scenario.variants import CLASS, scheme_name
from intercell.schemes.batch import check_batch_rounds, runs_as_batch
from intercell.schemes.fields import MOST_ROUNDS, Round
from intercell.schemes.interface import Options, Scheme, Setup
from intercell.schemes.stored_options import read_options

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from intercell.schemes.pickling import PickledClass

T = TypeVar("T")

ENTRY_POINTS = "intercell.schemes"

# In the order of tables and legends. Each is the module of that name, with "_" for "-".
BUILT_IN = (
    *("uncoordinated", "reuse-1", "distributed", "centralized", "distributed-aware", "benefit"),
    *("reuse-hard", "reuse-soft", "iterative-waterfilling", "rntp", "pricing", "wmmse", "joint"),
    *("centralized-literal", "exhaustive", "abs", "gradient", "distributed-safe", "autonomous"),
    "round-robin",
)
# Those of release 1.0.0. A later name yields to a user's scheme or label, which may be the older.
_RESERVED = BUILT_IN[: BUILT_IN.index("abs")]


class DataFile(NamedTuple):
    """A file that a scheme declares, as it was when the scheme was loaded."""

    path: str
    contents: bytes
    digest: str


@dataclass(frozen=True)
class Entry:
    """A loaded scheme."""

    name: str
    scheme: type[Scheme]
    file: str  # or the `class:NAME` of a class
    code_digest: str = ""  # of its source, unless it is built in
    source: bytes | None = None  # of a scheme file
    data: Mapping[str, DataFile] = field(default_factory=dict)  # by the path that it declares
    pickled: "PickledClass | None" = None  # of a class

    def __post_init__(self) -> None:
        options = self.scheme.Options
        if not (isinstance(options, type) and issubclass(options, Options)):
            raise InputError(
                f"scheme '{self.name}': its `Options` must subclass intercell.schemes.Options"
            )

    @property
    def digests(self) -> dict[str, str]:
        """The digest of its code, and then of each data file, by path."""
        code = {self.file: self.code_digest} if self.code_digest else {}
        return code | {file.path: file.digest for file in self.data.values()}

    @property
    def digest(self) -> str:
        """One digest of its code and its data, wherever they lie."""
        return _digest("".join(self.digests.values()).encode()) if self.data else self.code_digest

    @property
    def size_bytes(self) -> int:
        """The size of what each node gets a copy of: its data files, and a class's pickle."""
        pickled = len(pickle.dumps(self.pickled)) if self.pickled else 0
        return pickled + sum(len(file.contents) for file in self.data.values())

    def state(self) -> str | None:
        """Return a digest of the class and the globals that it uses, if they can be pickled."""
        from intercell.schemes.pickling import PickledClass

        try:
            return PickledClass.of(self.scheme).digest
        except Exception:  # a scheme file may hold anything
            return None

    def isolated(self) -> "Entry":
        """Return a copy that shares no module or class state, as another process would have."""
        if self.pickled:
            return replace(self, scheme=self.pickled.load())
        if self.source is None:
            return self
        return replace(self, scheme=_from_source(Path(self.file), self.source).scheme)

    @property
    def summary(self) -> str:
        """The first line of its description."""
        text = self.scheme.__doc__
        if not (text or self.pickled):  # the module of a class is about more than that class
            text = getattr(sys.modules.get(self.scheme.__module__), "__doc__", None)
        return (text or "").strip().split("\n")[0]

    def options(self, given: Mapping[str, Any], place: str = "") -> Options:
        return read_options(self.scheme.Options, given, place or f"options.{self.name}.")

    def build(self, setup: Setup, given: Mapping[str, Any]) -> Scheme:
        """Return an instance, or raise an InputError that says why it cannot run here."""
        options = self.options(given)
        scheme: Scheme = self.started(self.scheme.__new__, self.scheme)
        if self.data:
            scheme.data = {name: file.contents for name, file in self.data.items()}
        self.started(self.scheme.__init__, scheme, setup, options)
        self.started(_check_rounds, scheme)
        return scheme

    def started(self, step: Callable[..., T], *arguments: object) -> T:
        """Run a step of the scheme's start, and turn whatever it raises into an InputError."""
        try:
            return step(*arguments)
        except InputError as error:
            raise InputError(f"scheme '{self.name}': {error}") from None
        except Exception as error:
            raise InputError(f"scheme '{self.name}' cannot start: {self.explain(error)}") from error

    def explain(self, error: BaseException) -> str:
        if not self.pickled:
            return _explain(error, self.file)
        # A cell has no file name that its author would know.
        places = [
            f"{frame.f_code.co_qualname}, line {line}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_code.co_filename in self.pickled.source_files
        ]
        return f"{type(error).__name__}: {error} ({places[-1] if places else self.file})"


def available() -> list[str]:
    """Return the names of the built-in and the installed schemes."""
    return [*BUILT_IN, *sorted(set(_installed()) - set(BUILT_IN))]


def taken(name: str) -> bool:
    """Whether a variant may not have this label."""
    return name in _RESERVED or name in _installed()


def load(reference: "str | type | PickledClass") -> Entry:
    """Return the scheme of that name, the one in that `.py` file, or a copy of that class."""
    if not isinstance(reference, str):
        return _from_class(_pickled(reference) if isinstance(reference, type) else reference)
    if reference.startswith(CLASS):
        name = scheme_name(reference)
        raise InputError(
            f"schemes: '{name}' was given as a Python class, and results do not store its code; "
            f"from Python give the class again, as in load_scenario(..., {{'schemes': [{name}]}}), "
            f"or save it as {name}.py and name that file"
        )
    return _from_file(Path(reference)) if reference.endswith(".py") else named(reference.lower())


def load_all(references: "Iterable[str | type | PickledClass]") -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for entry in map(load, references):
        if entry.name.lower() in map(str.lower, entries):
            raise InputError(f"schemes: '{entry.name}' is there twice")
        entries[entry.name] = entry
    return entries


def named(name: str) -> Entry:
    """Return a built-in or installed scheme. Whatever `name` is, no other code is loaded."""
    entry = _imported(name)
    return _with_data(entry, Path(entry.file).parent)


@cache
def _imported(name: str) -> Entry:
    if name in _RESERVED or (name in BUILT_IN and name not in _installed()):
        module = importlib.import_module(f"intercell.schemes.{name.replace('-', '_')}")
        return Entry(name, _scheme_in(module), inspect.getfile(module))
    if name not in _installed():
        raise InputError(f"schemes: unknown scheme '{name}'; {suggest(name, available())}")
    try:
        found = _installed()[name].load()
        scheme = _scheme_in(found) if inspect.ismodule(found) else found
        if not issubclass(scheme, Scheme):
            raise TypeError("its entry point is not a subclass of Scheme")
        file = inspect.getfile(scheme)
        return Entry(name, scheme, file, _digest(Path(file).read_bytes()))
    except Exception as error:
        raise InputError(f"scheme '{name}' cannot be loaded: {error!r}") from error


@cache
def _installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points  # slow, and built-in schemes do without it

    return {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}


def _from_file(path: Path) -> Entry:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"schemes: cannot read {path}: {error.strerror}") from None
    if path.stem.lower() in _RESERVED:
        raise InputError(f"schemes: {path} has the name of a built-in scheme; rename the file")
    return _with_data(_from_source(path, source), path.parent)


def _pickled(scheme: type) -> "PickledClass":
    from intercell.schemes.pickling import PickledClass  # only a class needs cloudpickle

    name = scheme.__name__
    if not issubclass(scheme, Scheme):
        raise InputError(f"schemes: class {name} is not a subclass of intercell.schemes.Scheme")
    if name.lower() in _RESERVED:
        raise InputError(f"schemes: class {name} has the name of a built-in scheme; rename it")
    if not re.fullmatch(r"\w[\w +=-]{0,63}", name):  # files of the results are named for it
        raise InputError(
            f"schemes: class {name!r} needs a name of up to 64 letters, digits, spaces and + = -"
        )
    try:
        return PickledClass.of(scheme)
    except Exception as error:
        raise InputError(
            f"scheme '{name}' cannot be copied to its stations: {error}; make such an object in "
            "`__init__`, not in the class or in a variable that it uses"
        ) from error


def _from_class(pickled: "PickledClass") -> Entry:
    try:
        scheme = pickled.load()
    except Exception as error:
        raise InputError(f"scheme '{pickled.name}' cannot be loaded: {error}") from error
    entry = Entry(pickled.name, scheme, CLASS + pickled.name, pickled.digest, pickled=pickled)
    return _with_data(entry, Path(pickled.folder))


def _with_data(entry: Entry, folder: Path) -> Entry:
    """Return the entry with the files that its scheme declares, read from `folder`."""
    names, data = entry.scheme.data_files, {}
    place = f"scheme '{entry.name}': data_files"
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{place}: must be a tuple of strings, such as ("weights.npz",)')
    for name in names:
        path = os.path.abspath(folder / name)
        try:
            with open_file(Path(path)) as file:
                contents = file.read()
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        except OSError as error:
            raise InputError(f"{place}: {path}: cannot be read: {error.strerror}") from None
        data[name] = DataFile(path, contents, hashlib.sha256(contents).hexdigest()[:16])
    return replace(entry, data=data) if data else entry


def _from_source(path: Path, source: bytes) -> Entry:
    module = types.ModuleType(f"intercell_scheme_{_digest(source)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pydantic look classes up here
    try:
        exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        reason = _explain(error, str(path))
        if isinstance(error, ModuleNotFoundError):
            reason += "; a scheme is one file, and imports only what is installed"
        raise InputError(f"scheme '{path.stem}' cannot be loaded: {reason}") from error
    return Entry(path.stem, _scheme_in(module), str(path), _digest(source), source)


def _scheme_in(module: types.ModuleType) -> type[Scheme]:
    """Return the one scheme that the module defines and does not itself build on."""
    own = {
        item
        for item in vars(module).values()
        if inspect.isclass(item) and issubclass(item, Scheme) and item.__module__ == module.__name__
    }
    leaves = own - {base for scheme in own for base in scheme.__mro__[1:]}
    if len(leaves) != 1:
        raise InputError(
            f"schemes: {module.__file__} must define one subclass of intercell.schemes.Scheme, "
            f"and defines {len(leaves)}"
        )
    return leaves.pop()


def _check_rounds(scheme: Scheme) -> None:
    rounds = scheme.rounds
    if not isinstance(rounds, list | tuple) or not all(isinstance(r, Round) for r in rounds):
        raise InputError("`rounds` must be a list or tuple of Round")
    if len(rounds) > MOST_ROUNDS:
        raise InputError(f"a slot has at most {MOST_ROUNDS} rounds, not {len(rounds)}")
    routes = [None, *(declared.route for declared in rounds), None]
    for before, after in pairwise(routes):
        if (before == "to-coordinator") != (after == "from-coordinator"):
            raise InputError("rounds to and from the coordinator come in pairs, in that order")
    if runs_as_batch(type(scheme)):
        check_batch_rounds(scheme)


def _digest(source: bytes) -> str:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _explain(error: BaseException, file: str) -> str:
    """Return the error with the last line of `file` that led to it."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f"{file}, line {lines[-1]}" if lines else file
    return f"{type(error).__name__}: {error} ({place})"
