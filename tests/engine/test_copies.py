"""An engine that is copied or pickled, as joblib does, goes on exactly as the original."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

from rtcx import Config, Engine, Model, Projection, study
from rtcx.config import presets
from rtcx.simulation.subject import CHANNELS, SFREQ, Subject
from tests.study.cued import QUICK, simulated_session

RELEASED = Path(__file__).parents[1] / "release" / "files"
SAMPLES = Subject(0).read(40 * 250)


def rows(engine, samples):
    """Through a short loss too, whose bridge leans on the state before the copy."""
    hops = engine.push(samples[:, :100])
    engine.bridge(0.1)
    return [
        (hop.time, hop.event, hop.side, engine.row(hop).tobytes())
        for hop in hops + engine.push(samples[:, 100:])
    ]


def assert_copies_agree(config, **parts):
    engine, untouched = (Engine(config, SFREQ, CHANNELS, **parts) for _ in range(2))
    before, after = np.split(SAMPLES, [4321], axis=1)
    for each in (engine, untouched):
        each.push(before)
    expected = rows(untouched, after)
    assert expected
    for each in (copy.deepcopy(engine), pickle.loads(pickle.dumps(engine)), engine):
        assert rows(each, after) == expected


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
@pytest.mark.parametrize("preset", presets())
def test_with_each_preset(preset):
    assert_copies_agree(Config.load(preset))


def test_with_a_model():
    config = QUICK.replace(montage=("C3", "C4", "Cz"))
    assert_copies_agree(config, model=study.calibrate(simulated_session(1), config).model)


@pytest.mark.parametrize(("name", "kind"), [("model", Model), ("projection", Projection)])
def test_with_a_released_model_or_projection(name, kind):
    assert_copies_agree(QUICK, **{name: kind.load(RELEASED / f"{name}.json")})
