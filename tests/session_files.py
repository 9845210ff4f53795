"""Studies made of the training folder that release 0.2.0 recorded."""

import shutil
from pathlib import Path

import pyxdf

from rtcx.files.xdf import writer

TRAINING = Path(__file__).parent / "release" / "files" / "0.2.0" / "training"
REST, CUED, SECOND_CUED, TEST = sorted(TRAINING.glob("*.xdf"))


def copy_block(source, target, *, is_real=False):
    """Copy a recording, and relabel it as a person's if `is_real`."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)
    if is_real:
        target.write_bytes(target.read_bytes().replace(b'"simulated": true}', b'"simulated":false}'))
    return target


def marker_stream(path):
    (stream,), _ = pyxdf.load_xdf(path, select_streams=[{"type": "Markers"}], synchronize_clocks=False)
    return stream


def stamps_of(path, *labels):
    stream = marker_stream(path)
    marked = zip(stream["time_stamps"], stream["time_series"], strict=True)
    return [stamp for stamp, (label,) in marked if label in labels]


def add_marker(path, label, stamp):
    chunk = writer.text_sample(marker_stream(path)["info"]["stream_id"], label, stamp)
    path.write_bytes(path.read_bytes() + chunk)
