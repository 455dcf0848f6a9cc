"""The schemes of a run, each under its label and with the settings in force for it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from intercell.errors import InputError, suggest
from intercell.results.summary import Limit, Tuned
from intercell.scenario import Scenario, load_scenario
from intercell.scenario.backhaul import Backhaul, Signaling
from intercell.scenario.reader import parse_setting
from intercell.scenario.section import validate
from intercell.scenario.variants import (
    CLASS,
    LIMIT,
    PLACEBO,
    Variant,
    scheme_name,
    split_reference,
    table_of,
)
from intercell.schemes import Round, registry
from intercell.schemes.ranges import AUTO, Range, searched_options
from intercell.schemes.stored_options import plain
from intercell.signaling.typical import why_no_placebo

if TYPE_CHECKING:
    from intercell.schemes.pickling import PickledClass

_LIMITS_DB = Range(-20.0, 70.0, 10.0)

Classes = Mapping[str, "PickledClass"]  # by the `class:NAME` of each


@dataclass(frozen=True)
class Rival:
    """One row of the comparison: a scheme, or a variant of one."""

    entry: registry.Entry
    signaling: Signaling
    backhaul: Backhaul
    limit_db: float | None  # None where it is "auto" and the scheme has no use for one
    options: dict[str, Any]
    own_keys: frozenset[str]  # the scenario's dotted keys that it overrides
    placebo: bool = False
    # The keys that are "auto". Until they are `tuned`, they have the search's first values.
    searched: dict[str, Range] = field(default_factory=dict)
    tuned: Tuned | None = None

    @property
    def limit(self) -> Limit:
        chosen = self.tuned and LIMIT in self.tuned.values
        return Limit(self.limit_db, self.tuned.maximizes if self.tuned and chosen else None)

    def with_tuned(self, tuned: Tuned) -> "Rival":
        options = self.options | {key: v for key, v in tuned.values.items() if key != LIMIT}
        limit_db = tuned.values.get(LIMIT, self.limit_db)
        return replace(self, options=options, limit_db=limit_db, tuned=tuned)


def own_schemes(scenario: Scenario, pickled: Classes) -> dict[str, registry.Entry]:
    """Return the schemes of the scenario's files and classes, or of those already `pickled`."""
    classes = scenario._class_references
    given = (pickled.get(name) or scenario._classes.get(name, name) for name in classes)
    return registry.load_all([*scenario.scheme_files, *given])


def rivals_of(scenario: Scenario, files: dict[str, registry.Entry]) -> dict[str, Rival]:
    """Return the schemes that run, by label. Unused variants and options are checked too."""
    for label, variant in scenario.variants.items():
        if registry.taken(label) or label in map(str.lower, files):
            raise InputError(f"variants.{label}: that is a scheme's name; choose another label")
        _rival(scenario, variant, files, f"variants.{label}.")
    rivals: dict[str, Rival] = {}
    for reference in scenario.schemes:
        scheme, settings = split_reference(reference)
        label = scheme_name(scheme) + settings
        if label.lower() in map(str.lower, rivals):
            hides = label.lower() in registry.BUILT_IN and label.lower() in map(str.lower, files)
            cure = (
                "; your own scheme hides the built-in one of that name, so rename it"
                if hides
                else ""
            )
            raise InputError(f"schemes: '{label}' is there twice{cure}")
        if not (scheme.endswith(".py") or scheme.startswith(CLASS) or scheme in registry.BUILT_IN):
            known = [*registry.available(), *scenario.variants]
            if scheme.lower() not in known:
                hint = _hint(scheme, known)
                raise InputError(f"schemes: unknown scheme '{scheme}'; {hint}")
        place = f"scheme '{label}': " if settings else ""
        variant = scenario.variants.get(scheme.lower(), Variant(scheme=scheme))
        rivals[label] = _rival(scenario, _amended(variant, settings, place), files, place)
    running = [rival.entry.name.lower() for rival in rivals.values()]
    for name in scenario.options.keys() - running:
        if name in scenario.variants:
            raise InputError(f"options.{name}: a variant's options go in variants.{name}.options")
        if name not in registry.available():
            known = list(dict.fromkeys([*running, *registry.available()]))
            raise InputError(f"options.{name}: unknown scheme; {suggest(name, known)}")
        _first_options(registry.named(name), scenario.options[name])
    return rivals


def _hint(unknown: str, known: Sequence[str]) -> str:
    if "@" in unknown:
        return "write NAME@KEY=VALUE"
    if "=" in unknown:  # after a comma, which begins the next scheme
        return "give each setting an @ of its own, as in benefit@bits=2@delay_ms=5"
    if os.path.isfile(f"{unknown}.py"):
        return f"did you mean '{unknown}.py'?"
    return suggest(unknown, known)


def with_placebos(
    rivals: dict[str, Rival], rounds: Mapping[str, Sequence[Round]], wanted: bool
) -> dict[str, Rival]:
    """Return the rivals, if `wanted` each followed by its placebo. Refuse one with no meaning."""
    found, labels = {}, {label.lower() for label in rivals}
    for label, rival in rivals.items():
        found[label], why_not = rival, why_no_placebo(rounds[label])
        if rival.placebo and why_not:
            raise InputError(f"scheme '{label}': {rival.entry.name} has no placebo: {why_not}")
        in_site = (rival.backhaul.within_site, rival.backhaul.between_sites) == ("free", "none")
        if wanted and not (
            rival.placebo or why_not or in_site or label.lower() + PLACEBO in labels
        ):
            found[label + PLACEBO] = replace(rival, placebo=True)
    return found


def _amended(variant: Variant, settings: str, place: str) -> Variant:
    """Return the variant with the settings of a short form, such as `@bits=2@period=5`."""
    tables = variant.model_dump()
    for dotted, value in map(parse_setting, settings.split("@")[1:]):
        table, _, key = dotted.lower().rpartition(".")
        table = table.partition(".")[0] or table_of(key)
        given = tables.get(table)
        tables[table] = (given if isinstance(given, dict) else {}) | {key: value}
    return validate(Variant, tables, place)


def _rival(
    scenario: Scenario, variant: Variant, files: dict[str, registry.Entry], place: str
) -> Rival:
    tables = variant.model_dump(include={"signaling", "backhaul", "radio"})
    changes = {f"{name}.{key}": v for name, table in tables.items() for key, v in table.items()}
    try:
        loaded = (entry for entry in files.values() if entry.file == variant.scheme)
        entry = next(loaded, None) or registry.load(variant.scheme)
        own = load_scenario(scenario, changes) if changes else scenario
    except InputError as error:
        if not place:
            raise
        raise InputError(place + str(error).replace("schemes:", "scheme:", 1)) from None
    if "placebo" in variant.options and "placebo" not in entry.scheme.Options.model_fields:
        # The short form files it under the options, where a scheme's own of that name comes first.
        table = variant.model_dump()
        variant = validate(Variant, table | {"placebo": table["options"].pop("placebo")}, place)
    name = entry.name.lower()
    nested = variant.options.get(name)  # written as in the scenario's own [options.NAME]
    options = scenario.options.get(name, {}) | (
        nested if isinstance(nested, dict) else variant.options
    )
    for key in variant.options.keys() & options.keys() - entry.scheme.Options.model_fields.keys():
        if hint := Scenario._home_of(key):
            raise InputError(
                f"{place}{key}: a variant cannot change what all schemes of a run share, but "
                f"--set and a sweep can; {hint}"
            )
    options, searched = _first_options(
        entry, options, f"{place}options." if variant.options else ""
    )
    limit_db: Any = own.radio.interference_limit_db
    if limit_db == AUTO:
        limit_db = _LIMITS_DB.default if entry.scheme.keeps_limit else None
        searched |= {LIMIT: _LIMITS_DB} if entry.scheme.keeps_limit else {}
    signaling, backhaul = own.signaling, own.backhaul
    if (frame := entry.scheme.slots_per_frame) > 1:
        signaling = signaling.model_copy(update={"period": min(signaling.period * frame, 10_000)})
        oldest = max(backhaul.max_age_slots, min(backhaul.max_age_slots, 3) * frame)
        backhaul = backhaul.model_copy(update={"max_age_slots": oldest})
    return Rival(
        entry, signaling, backhaul, limit_db, options, frozenset(changes), variant.placebo, searched
    )


def _first_options(
    entry: registry.Entry, given: dict[str, Any], place: str = ""
) -> tuple[dict[str, Any], dict[str, Range]]:
    """Return the checked options with a first value for each "auto", and the ranges of those."""
    place = place or f"options.{entry.name}."
    searched = searched_options(entry.scheme.Options, given, place)
    options = plain(given, place[:-1]) | {key: own.default for key, own in searched.items()}
    entry.options(options, place)
    return options, searched
