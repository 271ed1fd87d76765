"""Pair files with their labels, by name."""

import re
from collections import defaultdict
from pathlib import Path, PurePosixPath

from bmsseg.base.errors import warn
from bmsseg.io.catalogue import output_stem
from bmsseg.io.drawings.opening import SUFFIXES
from bmsseg.io.finding import LABELS, Found
from bmsseg.io.label_files import is_plain_folder
from bmsseg.io.messages import printable
from bmsseg.io.stacking import files_to_stack
from bmsseg.jobs.batch.walk import Listing, folded, list_images, some_of

_IMAGE = re.compile(r"[._ -](img|image)$")

_Files = dict[str, Path]  # by their paths within a folder


def pair_files(first: Path, truth: Path, out: Path | None = None) -> list[tuple[Path, Path]]:
    """Two files, or two folders, which may be the same. Every file must have one partner."""
    folders = [is_plain_folder(path) for path in (first, truth)]
    if not any(folders):
        return [(first, truth)]
    ours, our_outlines = _files(first, truth, out)
    theirs, outlines = (ours, our_outlines) if first == truth else _files(truth, first, out)
    same = all(folders) and first.samefile(truth)
    if same:
        theirs = {name: path for name, path in theirs.items() if _is_labels(name)}
        ours = {name: path for name, path in ours.items() if name not in theirs}
    else:  # Cellpose saves its masks beside their images
        masked = {_bare(name) for name in theirs if _stem(name).endswith("_cp_masks")}
        theirs = {name: path for name, path in theirs.items() if _stem(name) not in masked}
    ours = ours or our_outlines
    for path, files in (first, ours), (truth, theirs | outlines):
        if not files and not same:
            raise ValueError(f"there are no images in {printable(path)} or its subfolders")
    masks = {name: truth / name for name in _folders_of(theirs)}
    partners: dict[str, str] = {}
    for candidates in theirs, outlines, masks:
        partners |= _partners({n: p for n, p in ours.items() if n not in partners}, candidates)
    if not (partners or folders[0]):
        return [(first, truth)]  # it holds one mask for each object
    if folders[0] and (alone := [name for name in ours if name not in partners]):
        raise ValueError(
            f"{printable(truth)} has no labels for {some_of(alone)}: for a.tif they are a.png, "
            "a_mask.png, a.labels.tif, a.zip, a.json or the files in a/masks"
        )
    if not partners:
        raise ValueError(f"no name in {printable(first)} pairs with one in {printable(truth)}")
    if all(folders):
        _check_spares(first, theirs, outlines, partners)
    labels = theirs | outlines | masks
    pairs = [(ours[name], labels[partners[name]]) for name in ours if name in partners]
    _check_single(pairs)
    return pairs


def labels_to_measure(
    labels: Path, image: Path | None, out: Path, *, stacked: bool
) -> Found | Listing:
    """One image with its labels, or a batch of them. Labels without an image stand for one."""
    source = image or labels
    if stacked:
        members = files_to_stack([source], "time") if image and is_plain_folder(image) else []
        return Found.at(source)._replace(members=tuple(members), labels=labels)
    if image is None and is_plain_folder(labels):
        rasters, outlines = _files(labels, out, out)
        found = {n: p for n, p in rasters.items() if _is_labels(n)} or rasters or outlines
        if not found:
            raise ValueError(f"there are no labels in {printable(labels)} or its subfolders")
        if left_out := rasters.keys() - found.keys():
            warn(f"these are taken for images, and not for labels: {some_of(left_out)}")
        pairs = [(path, path) for path in found.values()]
    else:
        pairs = pair_files(source, labels, out)
    if not is_plain_folder(source):
        return Found.at(source)._replace(labels=pairs[0][1])
    images = {
        path.relative_to(source).as_posix(): Found(path.name, path, labels=own)
        for path, own in pairs
    }
    folders = {path.parent.resolve() for pair in pairs for path in pair}
    return Listing(source, images, folders=folders, labels=labels)


def _files(path: Path, other: Path, out: Path | None) -> tuple[_Files, _Files]:
    """The images, and the files that may hold outlines."""
    if not is_plain_folder(path):
        return {path.name: path}, {}
    listing = list_images(path, other, [out] if out else [], for_pairs=True)
    if listing.unreadable:
        raise OSError(next(iter(listing.unreadable.values())))
    files = {name: found.path for name, found in listing.images.items()}
    return files, {n: p for n, p in sorted(listing.others.items()) if p.suffix.lower() in SUFFIXES}


def _is_labels(name: str) -> bool:
    return bool(LABELS.search(_stem(name))) or PurePosixPath(name).parent.name == "masks"


def _folders_of(files: _Files) -> set[str]:
    return {name.rpartition("/")[0] for name in files} - {""}


def _partners(ours: _Files, theirs: _Files) -> dict[str, str]:
    by_key, partners = defaultdict(list), {}
    for name in theirs:
        for key in {_stem(name), _bare(name)} if theirs[name].is_file() else _folder_keys(name):
            by_key[key].append(name)
    for name in ours:
        found = by_key[_stem(name)] or by_key[_bare(name)]
        found = [other for other in found if _stem(other) == _stem(name)] or found
        if found[1:]:
            raise ValueError(
                f"{printable(ours[name])} could pair with any of {some_of(found)}: keep one of them"
            )
        if found:
            partners[name] = found[0]
    return partners


def _folder_keys(name: str) -> set[str]:
    """The masks of `a` lie in `a` or in `a/masks`, and the image may lie in `a/images`."""
    owner = folded(name).removesuffix("/masks")
    keys = {owner, LABELS.sub("", owner), f"{owner}/images/{owner.rpartition('/')[2]}"}
    return keys | {_stem(name), _bare(name)}  # a Zarr store is a folder too


def _check_spares(first: Path, theirs: _Files, outlines: _Files, partners: dict[str, str]) -> None:
    used = set(partners.values())
    folders = used | {f"{name.removesuffix('/masks')}/images" for name in used}
    if spare := {name for name in theirs.keys() - used if name.rpartition("/")[0] not in folders}:
        raise ValueError(
            f"{printable(first)} has nothing for the labels {some_of(spare)}: add it, or move "
            "those away"
        )
    # Beside label images, such files are more likely to hold something else.
    if used & outlines.keys() and (spare := outlines.keys() - used):
        warn(f"{printable(first)} has nothing for {some_of(spare)}, which is left out")


def _stem(name: str) -> str:
    return folded(PurePosixPath(name).with_name(output_stem(Path(name)) or "_").as_posix())


def _bare(name: str) -> str:
    return _IMAGE.sub("", LABELS.sub("", _stem(name)))


def _check_single(pairs: list[tuple[Path, Path]]) -> None:
    users: dict[Path, Path] = {}
    for ours, truth in pairs:
        if users.setdefault(truth, ours) != ours:
            raise ValueError(
                f"{printable(users[truth])} and {printable(ours)} both pair with "
                f"{printable(truth)}: keep one of them"
            )
