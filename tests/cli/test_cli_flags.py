"""Flags become the options of the same name, and a bad one is a single line."""

import ast
import re
from dataclasses import fields

import pytest

from bmsseg import BmssegWarning, segment_folder
from bmsseg.base.errors import spelled, spelling
from bmsseg.base.options import Options, given_options
from bmsseg.cli.batch import batch
from bmsseg.cli.commands import bmsseg as commands
from bmsseg.cli.flags import as_arguments, spec_from
from bmsseg.cli.segment import segment
from tests.commands import PROJECT, files_under, launch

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
    ("option", "keyword", "flag"),
    [
        (["min_size"], "min_size", "--min-size"),
        (["n_regions", 5], "n_regions=5", "--regions 5"),
        (["channel_axis", None], "channel_axis=None", "--channel-axis none"),
        (["value_range", (0, 4095)], "value_range=(0, 4095)", "--value-range 0,4095"),
        (["value_range", "data"], "value_range='data'", "--value-range data"),
        (["merge", False], "merge=False", "--no-merge"),
        (["resolution", 0], "resolution=0", "--resolution 0"),
    ],
)
def test_each_front_end_spells_an_option_its_own_way(option, keyword, flag):
    with spelling(flags=True):
        assert spelled(*option) == flag
    assert spelled(*option) == keyword


def test_no_message_of_the_library_spells_a_flag_itself():
    """Only an option's help may, and the command's side of `by_front_end`."""
    flags = {
        name for command in commands.commands.values() for p in command.params for name in p.opts
    }
    for path in (PROJECT / "bmsseg").rglob("*.py"):
        if not {"cli", "explore", "napari_plugin"} & set(path.relative_to(PROJECT).parts):
            assert not flags & set(_flags_in(ast.parse(path.read_text("utf-8")))), path


def _flags_in(node):
    exempt = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option"
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if isinstance(node, ast.Constant):
        yield from re.findall(r"--[\w-]+", str(node.value))
    elif not (exempt or docstring or (isinstance(node, ast.keyword) and node.arg == "command")):
        for child in ast.iter_child_nodes(node):
            yield from _flags_in(child)


def test_a_batch_s_workers_spell_as_their_front_end(bmsseg):
    assert "--min-size" in bmsseg("batch . -o a --regions 9 --save labels").err[0]
    with pytest.warns(BmssegWarning, match="min_size") as caught:
        segment_folder(".", "b", n_regions=9, save="labels")
    assert "--" not in str(caught[0].message)


def test_a_file_s_name_is_never_taken_for_an_option(bmsseg):
    assert "cannot read min_size hr=3:" in bmsseg("segment 'min_size hr=3'").err[0]


@pytest.mark.parametrize("command", ["", *commands.commands])
def test_short_help_fits_a_screen(bmsseg, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    lines = bmsseg(f"{command} -h").out.splitlines()
    assert 5 < len(lines) <= 50 and max(map(len, lines)) <= 80


def test_short_help_has_the_flags_of_a_newcomer_and_points_to_the_rest(bmsseg):
    short = bmsseg("segment -h").out
    listed = set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", short, re.M))
    assert {"--output", "--save", "--hs", "--hr", "--level", "--regions", "--model"} <= listed
    assert "--kernel" not in listed and "segment --help lists all" in short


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
