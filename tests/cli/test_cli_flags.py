"""Flags become the options of the same name, and a bad one is a single line."""

import re
from dataclasses import fields

import pytest

from bmsseg.base.options import Options, given_options
from bmsseg.cli.batch import batch
from bmsseg.cli.flags import as_arguments, in_flag_terms, spec_from
from bmsseg.cli.segment import segment
from tests.commands import files_under, launch

NAMES = {option.name for option in fields(Options)} - {"progress"}


def given(arguments):
    parsed = segment.make_context("segment", ["a.png", *arguments]).params
    return {name: parsed[name] for name in NAMES}


@pytest.mark.parametrize("command", [segment, batch])
def test_every_option_has_a_flag(command):
    assert {flag.name for flag in command.params} >= NAMES


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("", {}),
        ("--hs auto --hr 0.1,0.2 --regions 7", {"hs": "auto", "hr": (0.1, 0.2), "n_regions": 7}),
        ("--no-merge --exact --level 0", {"merge": False, "exact": True, "level": 0}),
        ("--channel-axis none --spacing 2,.5,1", {"channel_axis": None, "spacing": (2, 0.5, 1)}),
        ("--bands 2 --value-range -1000,4e2", {"bands": [2], "value_range": (-1000, 400)}),
        ("--value-range data --kernel Cosine", {"value_range": "data", "kernel": "cosine"}),
    ],
)
def test_flags_mean_what_the_options_do(line, options):
    flags = given(line.split())
    assert spec_from(flags, None).options.settings() == given_options(**options).settings()
    assert given(as_arguments(flags)) == flags


@pytest.mark.parametrize("command", ["segment photo.png", "batch ."])
@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--hs 0", "--hs must be a positive number, a length such as '5um', or 'auto', not '0'"),
        ("--hs " + "9" * 400, "--hs must be"),
        ("--hr nan", "--hr must be"),
        ("--regions 2.5", "--regions must be a whole number"),
        ("--value-range 5", "--value-range must be low,high"),
        ("--kernel box", "'epanechnikov'"),
        ("--save labels,maen", "overlay"),
        ("--max-pixels 0", "--max-pixels must be"),
        ("--regions 3 --level 0.5", "--regions and --level"),
        ("--adaptive --scales missing.png", "--adaptive"),
        ("--max-size 21", "twice --min-size"),
        ("--region 3", "--regions"),
        ("--hs", "--hs"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_usage_is_one_line(bmsseg, command, flags, named):
    result = bmsseg(f"{command} {flags}")
    assert (result.status, result.out, len(result.err)) == (2, "", 1)
    assert named in result.err[0]
    assert files_under(".") == {"photo.png"}


def test_several_images_point_to_batch(bmsseg):
    result = bmsseg("segment photo.png other.png")
    assert (result.status, "use bmsseg batch" in result.err[0]) == (2, True)


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("set channel_axis=None, or hr=0.05.", "set --channel-axis none, or --hr 0.05."),
        (
            "pin value_range=(0, 4095) or value_range='data'",
            "pin --value-range 0,4095 or --value-range data",
        ),
        ("lower min_size or use merge=False", "lower --min-size or use --no-merge"),
        ("set max_iter (--max-iter), or bands (--bands)", "set --max-iter, or bands (--bands)"),
        ("the mask has 3 bands", "the mask has 3 bands"),
        ("cannot read min_size.png or hr", "cannot read min_size.png or hr"),
    ],
)
def test_messages_speak_of_flags(message, reworded):
    assert in_flag_terms(message) == reworded


@pytest.mark.parametrize("command", [[], ["segment"], ["batch"], ["explore"]])
def test_help_has_examples_and_loads_nothing_heavy(command):
    python = ("-X", "importtime", "-m", "bmsseg")
    process = launch(*command, "--help", python=python, env={"PYTHONIOENCODING": "ascii"})
    out, err = process.communicate()
    loaded = {line.split("|")[-1].strip() for line in err.splitlines()}
    assert (process.returncode, "Examples:" in out, "click" in loaded) == (0, True, True)
    assert not loaded & {"numpy", "numba", "rich"}


@pytest.mark.parametrize("command", [segment, batch])
def test_help_lists_each_flag_once_under_headings_with_the_main_ones_first(bmsseg, command):
    sections = re.split(r"^(?=\S.*:$)", bmsseg(f"{command.name} --help").out, flags=re.M)[1:]
    listed = [re.findall(r"^  (?:-\w, )?(--[\w-]+)", section, re.M) for section in sections]
    flags = [flag.opts[-1] for flag in command.params if flag.opts[-1].startswith("--")]
    assert sorted(flag for group in listed for flag in group) == sorted([*flags, "--help"])
    assert {"--hs", "--hr", "--level", "--model"} <= set(listed[0])
    assert max(map(len, listed)) < 10 and listed[-1][-1] == "--help"
