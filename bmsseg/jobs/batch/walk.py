"""Finding the images in a folder, and giving each a name of its own for its outputs."""

import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path, PurePosixPath

from bmsseg.base.errors import by_front_end, spelled
from bmsseg.io.catalogue import is_store, is_video
from bmsseg.io.finding import (
    KNOWN_LABELS,
    Found,
    are_own_labels,
    find_images,
    in_natural_order,
    without_by_products,
)
from bmsseg.io.messages import named_os_error, printable
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.writers.replacing import KEPT, outputs_in
from bmsseg.jobs.batch import MANIFEST
from bmsseg.pipeline.outputs.kinds import endings_of

_MOST_NAMED = 3
_AMONG_IMAGES = (
    "it is a video, which takes long: segment it by itself, or in a folder without images"
)
_ENDINGS = tuple(f".{ending}" for ending in endings_of())


@dataclass
class Listing:
    """Paths are relative to the source, with forward slashes."""

    source: Path
    images: dict[str, Found] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)  # in no known format, with the reason
    videos: dict[str, Found] = field(default_factory=dict)  # which are among the unread
    others: dict[str, Path] = field(default_factory=dict)  # every file that is no image
    unreadable: dict[str, str] = field(default_factory=dict)  # subfolders, with the error
    folders: set[Path] = field(default_factory=set)  # every one that was walked, resolved
    linked: list[Path] = field(default_factory=list)  # files that are links to elsewhere
    of_videos: bool = False  # there are no images, and `images` holds the videos
    labels: Path | None = None  # the folder of the labels that are to be measured


def list_images(
    source: Path, out: Path, ignored: Collection[Path] = (), *, for_pairs: bool = False
) -> Listing:
    """Walk `source`, passing over hidden names, `ignored` files, and what programs leave there.

    Videos count where there are no images, and bmsseg's outputs where there is nothing else.
    `for_pairs` also takes what may be labels: other programs' masks, and the outputs of a run
    that wrote to `source`.
    """
    wanted = for_pairs and (bool(outputs_in(source)) or (source / MANIFEST).is_file())
    listing = _walk(source, out, ignored, for_pairs, with_outputs=wanted)
    if listing.images or wanted:
        return listing
    if listing.videos and not for_pairs:
        unread = {name: why for name, why in listing.unread.items() if name not in listing.videos}
        return replace(listing, images=listing.videos, unread=unread, of_videos=True)
    return _walk(source, out, ignored, for_pairs, with_outputs=True)


def _walk(
    source: Path, out: Path, ignored: Collection[Path], for_pairs: bool, with_outputs: bool
) -> Listing:
    if source.is_file() or is_store(source):
        segment = by_front_end(command="bmsseg segment", python="bmsseg.segment")
        raise ValueError(f"{printable(source)} is one image, not a folder; use {segment}")
    listing, root = Listing(source), _real(source)
    passed_over, out = set(map(_real, ignored)), _real(out)
    if for_pairs or with_outputs:
        passed_over.add(out)
    holds_out = out != root and out.is_relative_to(root)
    pending, walked = [("", root, False)], set()
    while pending:
        relative, folder, of_a_batch = pending.pop()
        if folder in walked:
            continue
        walked.add(folder)
        if not (in_out := holds_out and folder.is_relative_to(out)):
            listing.folders.add(folder)
        try:
            with os.scandir(folder) as scan:
                entries = sorted(scan, key=lambda entry: entry.name)
        except OSError as error:
            named = named_os_error(error, "read", source / relative)
            if not relative:
                raise named from error
            listing.unreadable[relative] = str(named)
            continue
        of_a_batch |= any(entry.name == MANIFEST for entry in entries)
        files, alone = [], bool(relative)
        for entry in entries:
            path, link = Path(entry.path), entry.is_symlink()
            target = _real(path) if link else path
            if entry.name.startswith(".") or entry.name == KEPT or target in passed_over:
                continue
            is_folder = os.path.isdir(path) if link else entry.is_dir()  # noqa: PTH112 (it never raises)
            if is_folder and not is_store(path):
                alone = False
                leads_back = target.is_relative_to(root) or folder.is_relative_to(target)
                if not (link and (leads_back or root.is_relative_to(target))):
                    pending.append((f"{relative}{entry.name}/", target, of_a_batch))
            else:
                files.append(source / relative / entry.name)
                if link:
                    listing.linked.append(target)
        if not with_outputs and (relative or not for_pairs):
            files = _without_outputs(folder, files, of_a_batch)
        candidates = files
        if for_pairs or not with_outputs:
            candidates = without_by_products(files, None if for_pairs else KNOWN_LABELS)
        images, unread = find_images(candidates)
        if not in_out:
            videos = [path for path in unread if is_video(path)]
            listing.videos |= {relative + path.name: Found.at(path) for path in videos}
            unread |= dict.fromkeys(videos, _AMONG_IMAGES)
        else:
            reason = f"it lies in the output folder; move it, or choose another {spelled('output')}"
            unread, images = {each.path: reason for each in images}, []
        listing.unread |= {relative + path.name: reason for path, reason in unread.items()}
        taken = {file for image in images for file in image.members or [image.path]}
        listing.others |= {relative + path.name: path for path in files if path not in taken}
        if alone and len(images) == 1 and images[0].series:  # the folder is one volume
            listing.images[relative[:-1]] = images[0]
        else:
            listing.images |= {relative + image.name: image for image in images}
    listing.images = dict(sorted(listing.images.items()))
    return listing


def _without_outputs(folder: Path, files: list[Path], of_a_batch: bool) -> list[Path]:
    """Those that have no record are known by their names, beside a manifest or our labels."""
    ours = outputs_in(folder)
    for file in files:
        if file.name not in ours and file.name.endswith(".labels.tif") and are_own_labels(file):
            ours |= {file.name.removesuffix(".labels.tif") + ending for ending in _ENDINGS}
    return [f for f in files if not (f.name in ours or (of_a_batch and f.name.endswith(_ENDINGS)))]


def as_stacks(listing: Listing) -> Listing:
    """The images of each folder are one, which is called as that folder."""
    members: dict[str, list[Path]] = defaultdict(list)
    for name, image in listing.images.items():
        members[name.rpartition("/")[0]] += image.members or [image.path]
    stacks = {}
    for folder, files in members.items():
        name = folder or _real(listing.source).name
        own = tuple(in_natural_order(files))
        stacks[name] = Found(name.rpartition("/")[2], listing.source / folder, members=own)
    return replace(listing, images=stacks)


def with_each_series(listing: Listing, reading: ReadOptions) -> Listing:
    from bmsseg.io.opening import each_series

    images = {
        name + each.name.removeprefix(image.name): each
        for name, image in listing.images.items()
        for each in each_series(image, reading)
    }
    return replace(listing, images=images)


def check_apart(listing: Listing, out: Path) -> None:
    """Refuse to write among the inputs, where outputs could replace them or be taken for them."""
    walked = set(map(_identity, listing.folders))
    for folder in {"", *(image.rpartition("/")[0] for image in listing.images)}:
        if _identity(_real(out / folder)) in walked:
            raise ValueError(
                f"{printable(out / folder)} holds inputs: choose another {spelled('output')} folder"
            )


def output_prefixes(images: Mapping[str, Found], earlier: Mapping[str, str]) -> dict[str, str]:
    """What each image's outputs are called: `a`, or `a.jpg` and `a.png` where both exist.

    An image keeps its `earlier` prefix, whatever files have come or gone since.
    """
    prefixes = {image: earlier[image] for image in images if image in earlier}
    taken = set(map(folded, prefixes.values()))
    stems = {  # a volume that fills a folder goes by the folder's name
        image: PurePosixPath(image).with_name(found._replace(name=image).stem() or "_").as_posix()
        for image, found in images.items()
    }
    sharing = Counter(map(folded, stems.values()))
    for image, stem in stems.items():
        if image not in prefixes:
            full, series = image, images[image].series
            if isinstance(series, int):  # a series' name may hold what no file's can
                full = f"{PurePosixPath(image).with_name(images[image].path.name)}.series{series}"
            plain = [stem, full] if sharing[folded(stem)] == 1 else [full]
            choices = chain(plain, (f"{full}~{number}" for number in count(2)))
            prefixes[image] = next(name for name in choices if folded(name) not in taken)
            taken.add(folded(prefixes[image]))
    return prefixes


def some_of(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = f" and {len(ordered) - _MOST_NAMED:,} more" if ordered[_MOST_NAMED:] else ""
    return printable(", ".join(ordered[:_MOST_NAMED])) + more


def folded(name: str) -> str:
    """The form in which two names are the same on any file system."""
    return unicodedata.normalize("NFC", name).casefold()


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike Path.resolve, it bears a loop of links


def _identity(folder: Path) -> object:
    """The same for any spelling of its name, on a disk that ignores case."""
    with suppress(OSError):
        if (status := folder.stat()).st_ino:  # some network drives have no such numbers
            return status.st_dev, status.st_ino
    return folder
