"""The object method, stage by stage."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bmsseg.base.convergence import combine
from bmsseg.base.errors import warn
from bmsseg.blocks.clusters import BlockClusters, FrameClusters
from bmsseg.blocks.executor import Executor, LabelledBlock
from bmsseg.blocks.grid import Block, BlockGrid, even_grid, nearest_multiple
from bmsseg.blocks.labels import FrameLabels
from bmsseg.compiled.lookup import Lookup
from bmsseg.inputs.frame import Frame
from bmsseg.inputs.value_range import ValueRange
from bmsseg.method import LabelledFrame, Plan
from bmsseg.objects.candidates import candidates_in, choose_objects
from bmsseg.objects.exposure import Sample, exposure_of, sample_of
from bmsseg.objects.model import Model, read_model
from bmsseg.objects.votes import Voter, cluster_votes
from bmsseg.options import USUAL_MIN_SIZE, Options

_VOTING_COST = 8


@dataclass(frozen=True, kw_only=True)
class ObjectPlan(Plan):
    voter: Voter
    min_size: int


def run(plan: ObjectPlan, executor: Executor, index: int) -> LabelledFrame:
    """The objects of one frame."""
    # Each block's pixels vote, and mean shift clusters the votes into candidates.
    vote = partial(_vote_block, plan.voter, executor.threads_within(plan.grid.n_blocks))
    voted = executor.map_blocks(vote, index, plan.grid, cost=_VOTING_COST)
    candidates, nodes, clusters = zip(*voted, strict=True)
    # The candidates are joined across the seams, and the convincing ones are kept.
    tables = choose_objects(candidates, plan.grid, plan.min_size)
    sizes = [int(part.areas[1:].sum()) for part in candidates]
    return LabelledFrame(
        labels=FrameLabels.of(plan.grid, nodes, tables),
        area=sum(int(c.areas[t > 0].sum()) for c, t in zip(candidates, tables, strict=True)),
        convergence=combine([part.convergence for part in candidates], sizes),
        clusters=FrameClusters(plan.grid, clusters) if all(clusters) else None,
    )


def make_plan(options: Options, executor: Executor, model: Model | None = None) -> ObjectPlan:
    """`model` stands in for the one that the options name."""
    model, layout = model or read_model(str(options.model)), executor.layout
    bands = len(layout.bands)
    if options.bands is None:
        model.check_picked(bands)
    model.check_suits(layout)
    samples = executor.survey(_sample)
    if not any(samples):
        warn("every pixel is masked, so there are no objects; in a mask, True means use the pixel")
    exposure = exposure_of(samples, bands)
    zoom = model.diameter / options.diameter if options.diameter else model.zoom
    # The overlay keeps true colours, and stretches anything else.
    shown = ValueRange(tuple(exposure.low), tuple(exposure.low + exposure.span), "bands")
    if executor.dtype == np.uint8 and bands == 3:
        shown = ValueRange((0,) * 3, (255,) * 3, "bands")
    return ObjectPlan(
        grid=_voting_grid(layout.shape, zoom),
        values=shown,
        settings=options.settings() | {"model_digest": model.digest},
        cost=_VOTING_COST,
        has_background=True,
        voter=Voter(model, exposure, zoom),
        min_size=USUAL_MIN_SIZE if options.min_size == "auto" else options.min_size,
    )


def _vote_block(voter: Voter, threads: int, block: Block, window: Frame, _: None) -> LabelledBlock:
    votes = voter.votes(*_plane_of(window), threads)
    modes = cluster_votes(votes, cell=max(1 / voter.zoom, 1))
    raster = np.zeros(window.pixels.shape[:3], np.uint32)
    raster.ravel()[votes.voters] = modes.labels + 1
    numbers = Lookup(np.arange(len(modes.centres) + 1, dtype=np.uint32), raster)
    clusters = BlockClusters.of(block, numbers, modes.centres)
    found = candidates_in(clusters.numbers.raster, votes, modes, block, window.layout.shape)
    return LabelledBlock(*found, clusters)


def _voting_grid(shape: tuple[int, ...], zoom: float) -> BlockGrid:
    """For a network that sees the image enlarged by `zoom`. The halo is half an object."""
    side, halo = nearest_multiple(1024 / zoom, 64 if zoom > 2 else 256), math.ceil(64 / zoom)
    return even_grid(shape, (1, side, side), (0, halo, halo))


def _sample(window: Frame) -> Sample | None:
    return sample_of(*_plane_of(window), math.prod(window.layout.shape))


def _plane_of(window: Frame) -> tuple[np.ndarray, np.ndarray | None]:
    return window.chosen_bands()[0], None if window.mask is None else window.mask[0]
