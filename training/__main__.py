"""Refit the learned criterion from BSDS500 `train`, and replace the package's weights."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import torch

from benchmarks import bsds
from bmsseg import BmssegWarning
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.networks import photograph
from bmsseg.tree import learned
from training import merging, network


def _save(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with atomic_outputs() as stage, stage(path).open("wb") as file:
        np.savez_compressed(file, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep-network", action="store_true", help="refit only the perceptron")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # sums in a fixed order, so that a seed repeats a run
    warnings.simplefilter("ignore", BmssegWarning)  # some drawings come out nearly uniform
    data = bsds.load("train")
    if not arguments.keep_network:
        _save(photograph.WEIGHTS, network.fit(data, arguments.seed))
    _save(learned.WEIGHTS, merging.fit(data, arguments.seed))


if __name__ == "__main__":
    main()
