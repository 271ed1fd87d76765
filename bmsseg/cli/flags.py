"""The commands' flags. Most are derived from the fields of the options' classes."""

import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import Field
from pathlib import Path
from typing import Any

import click

from bmsseg.base.errors import flag_of
from bmsseg.base.options import COUNT, PIXEL_MAPS, Options, Rule, flagged, given_options, optional
from bmsseg.io.read_options import MAX_PIXELS, ReadOptions
from bmsseg.io.writers.atomic import check_replaceable
from bmsseg.jobs.spec import JobSpec
from bmsseg.pipeline.outputs.kinds import (
    DEFAULT_OUTPUTS,
    DEFAULT_WITH_A_MODEL,
    KINDS,
    SAVE,
    OutputOptions,
)
from bmsseg.pipeline.steps import Steps

FIELDS = flagged(Options) | flagged(ReadOptions) | flagged(Steps) | flagged(OutputOptions)
_OF_JOBS = {*flagged(Steps), *flagged(OutputOptions), "stack"}
_METAVARS = {
    "hs": "RADIUS",
    "hr": "RADIUS",
    "level": "L",
    "spacing": "[Z,]Y,X",
    "bands": "N|NAME,...",
    "value_range": "LOW..HIGH,...",
    "nodata": "VALUE",
    "axes": "LETTERS",
    "series": "N|NAME",
    "model": "NAME|FILE",
    "diameter": "LENGTH",
    "min_size": "SIZE",
    "max_size": "SIZE",
    "unit": "UNIT",
    "measures": "LIST",
    "grow": "LENGTH",
    "grow_bands": "N|NAME,...",
    **dict.fromkeys(PIXEL_MAPS, "FILE"),
}

Decorator = Callable[[Any], Any]


def checked(rule: Rule) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    """A callback that parses a flag's text by one of the library's rules."""
    return lambda _, flag, text: None if text is None else _parse(flag.opts[-1], rule, text)


# Files are checked when they are read, where a failure is the input's and not the usage's.
PATH = click.Path(path_type=Path, readable=False)
jobs = click.option(
    "-j",
    "--jobs",
    metavar="N",
    callback=checked(COUNT),
    help="Files at a time, each on one thread or on --workers.  [default: fill all cores]",
)
force = click.option("--force", is_flag=True, help="Redo the files that are already finished.")
max_pixels = click.option(
    "--max-pixels",
    default=str(MAX_PIXELS),
    show_default=True,
    metavar="N",
    callback=checked(optional(COUNT)),
    help="Refuse a larger image before decoding it; 'none' lifts the limit.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
partial = click.option(
    "--partial", is_flag=True, help="0 in the true labels means unlabelled, not background."
)


def output_folder(default: str = "segmented") -> Decorator:
    return output_file(default, "Where to write.", "FOLDER")


def save(
    default: tuple[str, ...] = DEFAULT_OUTPUTS,
    remark: str = "By default, preview is added where viewers would not show the mean; a model "
    f"writes {','.join(DEFAULT_WITH_A_MODEL)}.",
) -> Decorator:
    return click.option(
        "--save",
        multiple=True,
        metavar="LIST",
        callback=lambda _, flag, texts: texts and _parse("--save", SAVE, ",".join(texts)),
        help=f"What to write, of: {', '.join(KINDS)}. {remark}  [default: {','.join(default)}]",
    )


def output_file(default: str, meaning: str, metavar: str = "FILE") -> Decorator:
    return click.option(
        "-o",
        "--output",
        type=PATH,
        default=default,
        show_default=True,
        metavar=metavar,
        help=meaning,
    )


def check_output(path: Path, kind: str, *suffixes: str) -> None:
    try:
        check_replaceable(path, kind, *suffixes)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def segmentation_options(
    *, without: Collection[str] = (), job: bool = False, meanings: Mapping[str, str] | None = None
) -> Decorator:
    """Add a flag for each option. The command gets its text, or None where it is not given.

    A `job` also takes those that say what to write. `meanings` replace some flags' help.
    """
    left_out = {*without, *(() if job else _OF_JOBS)}

    def decorate(command: Any) -> Any:
        for name in reversed([name for name in FIELDS if name not in left_out]):
            command = _flag(FIELDS[name], (meanings or {}).get(name))(command)
        return command

    return decorate


def spec_from(
    flags: Mapping[str, Any],
    max_pixels: int | None,
    save: tuple[str, ...] = (),
    *,
    measuring: bool = False,
) -> JobSpec:
    """From the flags of `segmentation_options`."""
    values = {
        name: value_of(name, text) if isinstance(text, str) else text
        for name, text in flags.items()
        if text is not None
    }

    def of(group: type) -> dict[str, Any]:
        return {name: values[name] for name in flagged(group) if name in values}

    if measuring:  # no object goes by default, and what regions demand of their sizes does not hold
        values.setdefault("min_size", 0)
    try:
        options = Options(**of(Options)) if measuring else given_options(**values)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    reading = ReadOptions(max_pixels=max_pixels, **of(ReadOptions))
    writing = OutputOptions(**of(OutputOptions))
    return JobSpec(options, reading, Steps(**of(Steps)), writing, save, measuring)


def value_of(name: str, text: str) -> Any:
    """Of the option with this name, from its flag's text."""
    rule = FIELDS[name].metadata["rule"]
    return Path(text) if name in PIXEL_MAPS else _parse(flag_of(name), rule, text)


def as_arguments(flags: Mapping[str, Any], *, without: Collection[str] = ()) -> list[str]:
    """The flags of `segmentation_options` that were given, as they could be typed again."""
    arguments = []
    for name in FIELDS:
        value = None if name in without else flags.get(name)
        if isinstance(value, bool):
            arguments.append(flag_of(name, negated=not value))
        elif value is not None:
            arguments += [flag_of(name), value]
    return arguments


def _flag(option: Field[Any], special: str | None) -> Decorator:
    flag = flag_of(option.name)
    meaning = special or option.metadata["help"].replace("None", "'none'")
    if isinstance(option.default, bool):
        switch = f"{flag}/{flag_of(option.name, negated=True)}"  # to override a settings file
        return click.option(switch, option.name, is_flag=True, default=None, help=meaning)
    if choices := option.metadata["rule"].choices:
        meaning += f" One of: {', '.join(choices)}."
    if option.default is not None and not special:
        meaning += f"  [default: {option.default}]"
    metavar = "NAME" if choices else _METAVARS.get(option.name, "N")
    return click.option(flag, option.name, metavar=metavar, help=meaning)


def _parse(flag: str, rule: Rule, text: str) -> Any:
    items = tuple(map(_literal, text.split(",")))
    named = {"--series": not isinstance(items[0], int), "--model": items != (None,)}
    if named.get(flag):  # a name keeps its case and commas
        items = (text,)
    elif flag in ("--bands", "--grow-bands"):
        typed = zip(items, text.split(","), strict=True)
        items = tuple(word.strip() if isinstance(item, str) else item for item, word in typed)
    elif flag == "--value-range":
        items = _ranges(text) or items
    for value in (items[0], items) if len(items) == 1 else (items,):
        with suppress(ValueError, TypeError, OverflowError):
            return rule.clean(value)
    accepts = (
        rule.accepts.replace("(low, high)", "low,high")
        .replace("(lows, highs)", "low..high,...")
        .replace("None", "'none'")
    )
    raise click.UsageError(f"{flag} must be {accepts}, not {text!r}")


def _ranges(text: str) -> tuple[Any, ...] | None:
    """From a summary's `0..9,2..7`, or from the lows and the highs of `--json`."""
    with suppress(ValueError, TypeError, RecursionError):
        if ".." not in text:
            return tuple(json.loads(text))
        pairs = [tuple(map(float, pair.split(".."))) for pair in text.strip(" []").split(",")]
        return tuple(zip(*pairs, strict=True)) if pairs[1:] or "[" in text else pairs[0]
    return None


def _literal(text: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    word = text.strip().lower()
    return None if word == "none" else word
