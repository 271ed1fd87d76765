"""Pair files with their true labels, by name."""

import re
from collections import defaultdict
from pathlib import Path, PurePosixPath

from bmsseg.batch.walk import folded, list_images, some_of
from bmsseg.io.catalogue import is_store, output_stem
from bmsseg.io.messages import printable
from bmsseg.job.outputs import OUTPUTS

_LABELS = re.compile(r"[._ -](cp_masks|masks?|labels?|gt|seg)$")
_IMAGE = re.compile(r"[._ -](img|image)$")
# What a run writes beside its labels.
_BY_PRODUCT = re.compile(rf"(.*)\.(({'|'.join(OUTPUTS)}|trace)\.(png|tif)|labels\.nii\.gz)$")


def pair_files(first: Path, truth: Path) -> list[tuple[Path, Path]]:
    """Two files, or two folders, which may be the same. Every file must have one partner."""
    folders = [path.is_dir() and not is_store(path) for path in (first, truth)]
    if not any(folders):
        return [(first, truth)]
    ours, theirs = _files(first, truth), _files(truth, first)
    if all(folders) and first.samefile(truth):
        theirs = {name: path for name, path in theirs.items() if _LABELS.search(_stem(name))}
        ours = {name: path for name, path in ours.items() if name not in theirs}
    partners, by_key = {}, defaultdict(list)
    for name in theirs:
        for key in {_stem(name), _bare(name)}:
            by_key[key].append(name)
    for name in ours:
        found = by_key[_stem(name)] or by_key[_bare(name)]
        found = [other for other in found if _stem(other) == _stem(name)] or found
        if found[1:]:
            raise ValueError(
                f"{printable(ours[name])} could pair with any of {some_of(found)}: keep one of them"
            )
        partners[name] = found[0] if found else None
    if folders[0] and (alone := [name for name, partner in partners.items() if not partner]):
        raise ValueError(
            f"{printable(truth)} has no labels for {some_of(alone)}: for a.tif they are a.png, "
            "a_mask.png, a_masks.tif or a.labels.tif"
        )
    pairs = [(ours[name], theirs[partner]) for name, partner in partners.items() if partner]
    if all(folders) and (spare := set(theirs) - set(partners.values())):
        raise ValueError(
            f"{printable(first)} has nothing for the labels {some_of(spare)}: add it, or move "
            "those away"
        )
    if not pairs:
        raise ValueError(f"no name in {printable(first)} pairs with one in {printable(truth)}")
    _check_single(pairs)
    return pairs


def _files(path: Path, other: Path) -> dict[str, Path]:
    if path.is_file() or is_store(path):
        return {path.name: path}
    listing = list_images(path, other)
    if listing.unreadable:
        raise OSError(next(iter(listing.unreadable.values())))
    files = {name: found.path for name, found in listing.images.items()}
    for name in list(files):
        labels = _BY_PRODUCT.sub(r"\1.labels.tif", name)
        if labels != name and labels in files:
            del files[name]
    if not files:
        raise ValueError(f"there are no images in {printable(path)} or its subfolders")
    return files


def _stem(name: str) -> str:
    return folded(PurePosixPath(name).with_name(output_stem(Path(name)) or "_").as_posix())


def _bare(name: str) -> str:
    return _IMAGE.sub("", _LABELS.sub("", _stem(name)))


def _check_single(pairs: list[tuple[Path, Path]]) -> None:
    users: dict[Path, Path] = {}
    for ours, truth in pairs:
        if users.setdefault(truth, ours) != ours:
            raise ValueError(
                f"{printable(users[truth])} and {printable(ours)} both pair with "
                f"{printable(truth)}: keep one of them"
            )
