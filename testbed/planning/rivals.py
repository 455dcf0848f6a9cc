"""The schemes of a run, each under its label and with the settings in force for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from intercell.errors import InputError, suggest
from intercell.scenario import Scenario, load_scenario
from intercell.scenario.backhaul import Backhaul, Signaling
from intercell.scenario.reader import parse_setting
from intercell.scenario.section import validate
from intercell.scenario.variants import (
    CLASS,
    PLACEBO,
    Variant,
    scheme_name,
    split_reference,
    table_of,
)
from intercell.schemes import Round, registry
from intercell.signaling.typical import why_no_placebo

if TYPE_CHECKING:
    from intercell.schemes.pickling import PickledClass

Classes = Mapping[str, "PickledClass"]  # by the `class:NAME` of each


@dataclass(frozen=True)
class Rival:
    """One row of the comparison: a scheme, or a variant of one."""

    entry: registry.Entry
    signaling: Signaling
    backhaul: Backhaul
    limit_db: float | str
    options: dict[str, Any]
    own_keys: frozenset[str]  # the scenario's dotted keys that it overrides
    placebo: bool = False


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
            cure = "; your own scheme hides the built-in one of that name, so rename it" * hides
            raise InputError(f"schemes: '{label}' is there twice{cure}")
        if not (scheme.endswith(".py") or scheme.startswith(CLASS) or scheme in registry.BUILT_IN):
            known = [*registry.available(), *scenario.variants]
            if scheme.lower() not in known:
                hint = suggest(scheme, known) if "@" not in scheme else "write NAME@KEY=VALUE"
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
        registry.named(name).options(scenario.options[name])
    return rivals


def with_placebos(
    rivals: dict[str, Rival], rounds: Mapping[str, Sequence[Round]], wanted: bool
) -> dict[str, Rival]:
    """Return the rivals, if `wanted` each followed by its placebo. Refuse one with no meaning."""
    found, labels = {}, {label.lower() for label in rivals}
    for label, rival in rivals.items():
        found[label], why_not = rival, why_no_placebo(rounds[label])
        if rival.placebo and why_not:
            raise InputError(f"scheme '{label}': {rival.entry.name} has no placebo: {why_not}")
        if wanted and not (rival.placebo or why_not or label.lower() + PLACEBO in labels):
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
    entry.options(options, f"{place}options." * bool(variant.options))
    limit_db = own.radio.interference_limit_db
    signaling, backhaul = own.signaling, own.backhaul
    if (frame := entry.scheme.slots_per_frame) > 1:
        signaling = signaling.model_copy(update={"period": min(signaling.period * frame, 10_000)})
        oldest = max(backhaul.max_age_slots, min(backhaul.max_age_slots, 3) * frame)
        backhaul = backhaul.model_copy(update={"max_age_slots": oldest})
    return Rival(entry, signaling, backhaul, limit_db, options, frozenset(changes), variant.placebo)
