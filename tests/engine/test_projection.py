import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx import Config, Engine, InputError, InputWarning, Projection

M = 6
RNG = np.random.default_rng(0)
UNMIXING = RNG.normal(size=(M, M))
PROJECTION = Projection(125.0, "C3", 50.0, UNMIXING[:3], np.linalg.inv(UNMIXING)[:, :3])
SIGNAL = RNG.normal(0, 20, (2, 200))


def stage(projection=PROJECTION):
    return projection.start(Config(), ("C3", "C4"))


def test_the_filter_is_the_mean_of_a_samples_projected_estimates():
    estimates = [[] for _ in SIGNAL[0]]
    for start in range(SIGNAL.shape[1] - M + 1):
        projected = PROJECTION.mixing @ PROJECTION.unmixing @ SIGNAL[0, start : start + M]
        for offset, value in enumerate(projected):
            estimates[start + offset].append(value)
    expected = [np.mean(each) for each in estimates if len(each) == M]
    np.testing.assert_allclose(stage().push(SIGNAL)[0, 2 * M - 2 :], expected, atol=1e-10)


def test_keeping_every_source_only_delays_the_signal():
    whole = stage(Projection(125.0, "C3", 50.0, UNMIXING, np.linalg.inv(UNMIXING)))
    delay = whole.delay_samples
    np.testing.assert_allclose(whole.push(SIGNAL)[:, delay:], SIGNAL[:, :-delay], atol=1e-10)


@given(st.lists(st.integers(0, 200), max_size=12))
def test_any_chunking_gives_the_same_bits_and_a_reset_forgets(edges):
    chunked = stage()
    chunked.push(SIGNAL[:, ::-1])
    chunked.reset()
    parts = [chunked.push(part) for part in np.split(SIGNAL, sorted(edges), axis=1)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), stage().push(SIGNAL))


def test_a_saved_projection_changes_the_engines_measures_as_the_original_does(tmp_path):
    PROJECTION.save(tmp_path / "p.json")
    data = np.random.default_rng(1).normal(0, 20, (2, 700))
    plain, original, loaded = (
        Engine(Config(measures=()), 125, ("C3", "C4"), projection=each).push(data)[-1].values["omega"]
        for each in (None, PROJECTION, Projection.load(tmp_path / "p.json"))
    )
    assert loaded == original != plain


def test_another_rate_is_refused_and_another_montage_is_remarked():
    with pytest.raises(InputError, match=r"fitted at 125 Hz.*200 Hz"):
        PROJECTION.start(Config.load("dense"), ("C3",))
    with pytest.warns(InputWarning, match="fitted on C3"):
        PROJECTION.start(Config(), ("O1",))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade rtcx"),
        ({"format": "rtcx-model"}, "not a projection"),
        ({"mixing": [[1.0]]}, "shape"),
        ({"unmixing": [[float("nan")] * M] * 3}, "finite"),
        ({"unmixing": [[1e308] * M] * 3}, "damaged"),
        ("{", "not valid JSON"),
        ("[]", "not a projection"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, change, message):
    path = tmp_path / "p.json"
    path.write_text(change if isinstance(change, str) else json.dumps(PROJECTION.to_dict() | change))
    with pytest.raises(InputError, match=f"p.json.*{message}"):
        Projection.load(path)
