"""Write small recordings for the studies, and read their tables back."""

import csv

import numpy as np

from tests.files.samples import edf


def write_noise(path, seed=0, seconds=30, labels=("C3", "Cz", "C4"), notes=(), smooth=0.0):
    """An EDF at 250 Hz. `smooth` mixes in the last sample, which lowers the entropy."""
    noise = np.random.default_rng(seed).normal(0, 20, (len(labels), 250 * seconds))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(edf(noise + smooth * np.roll(noise, 2, axis=1), labels, 250, notes))
    return path


def read_tsv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def contents(folder, pattern="*.tsv"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}
