"""The default detector: a t-test for a rise in the Laplacian Ω."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import signal, stats

from rtcx import ComplexityFeatures, Config, Engine, measures, read_recording, study
from rtcx.channels.montage import MOTOR22
from rtcx.detect.ttests import StepTest, hops_between_false_alarms
from rtcx.engine.controls import Controls
from rtcx.engine.engine import ControlledEngine
from rtcx.files.recording import Recording
from rtcx.simulation.subject import CHANNELS, SFREQ, Subject
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.baselines import run_omega

AROUND = {"C3": ("FC3", "CP3", "C1", "C5"), "C4": ("FC4", "CP4", "C2", "C6")}
CONFIG = Config(measures=())
C1 = MOTOR22.index("C1")


def at_rest(seconds):
    """Return the simulated subject's motor22 channels at 125 Hz."""
    return Subject(0).read(round(seconds * SFREQ))[: len(MOTOR22), ::2]


def plain_measure(window):
    rows, logs = dict(zip(MOTOR22, window, strict=True)), []
    for centre, neighbours in AROUND.items():
        laplacian = rows[centre] - np.mean([rows[name] for name in neighbours], axis=0)
        embedding = np.lib.stride_tricks.sliding_window_view(laplacian, 20)
        logs.append(stats.entropy(np.linalg.svd(embedding, compute_uv=False)))
    return np.mean(logs)


def trace(hops):
    return np.array([hop.values["omega_laplacian"] for hop in hops])


def test_the_measure_and_its_test_equal_a_plain_computation():
    samples = at_rest(50)
    samples -= samples[:, :1]
    band = signal.sosfilt(signal.butter(4, [8, 30], "bandpass", fs=125, output="sos"), samples)
    windows = np.array([band[:, end - 500 : end] for end in range(500, 6251, 125)])
    values = np.array([plain_measure(window) for window in windows])
    p = [np.nan] * 9
    for at in range(9, len(values)):
        earlier = np.diff(values[:at])[-30:]
        p.append(stats.t.sf((values[at] - values[at - 3]) / np.sqrt(3 * np.mean(earlier**2)), len(earlier)))
    hops = Engine(CONFIG, 125, MOTOR22).push(samples)
    np.testing.assert_allclose(trace(hops), values, rtol=1e-6)
    np.testing.assert_allclose([hop.p for hop in hops], p, rtol=1e-3)
    np.testing.assert_allclose(measures.omega_laplacian(windows, MOTOR22), values, rtol=1e-6)
    np.testing.assert_allclose(
        measures.sliding("omega_laplacian", band, 500, 125, labels=MOTOR22), values, rtol=1e-6
    )
    features = ComplexityFeatures(["omega_laplacian"], channels=MOTOR22).fit_transform(windows)
    np.testing.assert_allclose(features[:, 0], values, rtol=1e-6)


def test_the_function_leaves_out_a_broken_neighbour_and_needs_its_own_channels():
    x = at_rest(4)
    without = measures.omega_laplacian(np.delete(x, C1, axis=0), np.delete(MOTOR22, C1))
    x[C1, 9] = np.inf
    assert measures.omega_laplacian(x, MOTOR22) == pytest.approx(without)
    assert np.isnan(measures.omega_laplacian(x, MOTOR22, channels=["C1"]))
    assert np.isnan(measures.omega_laplacian(np.tile(x[0], (22, 1)), MOTOR22))


@pytest.mark.parametrize("fault", ["flat", "spike", "nan", "excluded"])
def test_a_neighbour_that_drops_out_and_returns_causes_no_jump(fault):
    samples = at_rest(60)
    # A rhythm of its own makes the level with this neighbour far lower than without it.
    samples[C1] += 150 * np.sin(0.8 * np.arange(samples.shape[1]))
    clean = Engine(CONFIG, 125, MOTOR22).push(samples)
    without = Engine(CONFIG, 125, np.delete(MOTOR22, C1)).push(np.delete(samples, C1, axis=0))
    if fault != "excluded":
        samples[C1, 2530:4000] *= {"flat": 0, "spike": 1e6, "nan": np.nan}[fault]
    engine, hops = ControlledEngine(CONFIG, 125, MOTOR22), []
    for part, excluded in zip(np.split(samples, [2530, 4000], axis=1), ((), ("C1",), ()), strict=True):
        engine = pickle.loads(pickle.dumps(engine))
        engine.set_controls(Controls(excluded=excluded if fault == "excluded" else ()))
        hops += engine.push(part)
    changes = np.flatnonzero(np.diff([hop.quality[C1] == "good" for hop in hops]))
    largest_step = max(np.abs(np.diff(trace(each))).max() for each in (clean, without))
    assert len(changes) == 2
    assert np.abs(trace(without) - trace(clean)).min() > 2 * largest_step
    assert np.abs(np.diff(trace(hops))).max() < 1.2 * largest_step
    assert all(hop.valid for hop in hops)
    assert not any(hop.event for at in changes for hop in hops[at + 1 : at + 4])
    # Meanwhile the measure follows the other neighbours.
    during = slice(changes[0] + 1, changes[1] + 1)
    np.testing.assert_allclose(np.diff(trace(hops)[during]), np.diff(trace(without)[during]), atol=0.01)


def test_the_offset_from_a_lost_neighbour_fades():
    samples = at_rest(300)
    without = Engine(CONFIG, 125, np.delete(MOTOR22, C1)).push(np.delete(samples, C1, axis=0))
    samples[C1, 1000:] = 0
    offsets = trace(Engine(CONFIG, 125, MOTOR22).push(samples)) - trace(without)
    assert abs(offsets[-1]) < abs(offsets[10]) / 100


@pytest.mark.parametrize("listed", [None, (), ("sample_entropy", "omega"), ("omega_spatial",)])
def test_the_columns_and_values_of_version_1_keep_their_places(listed):
    settings = {"regions": {"left": ["C3", "C5"]}} | ({} if listed is None else {"measures": listed})
    old, new = (Engine(Config(version=version, **settings), 125, MOTOR22) for version in (1, 2))
    (before,), (after,) = old.push(at_rest(4)), new.push(at_rest(4))
    assert new.columns == (*old.columns, "omega_laplacian")
    assert list(after.values) == [*before.values, "omega_laplacian"]
    np.testing.assert_array_equal(new.row(after)[:-1], old.row(before))


def test_other_channels_can_be_tested_without_c3_and_c4():
    config = Config(montage="all", measures=(), parameters={"omega_laplacian": {"channels": ["a"]}})
    assert Engine(config, 125, list("abc")).push(at_rest(13)[:3])[-1].p > 0


def test_a_surrogate_test_keeps_the_neighbours():
    recording = Recording.from_array(at_rest(20), 125, MOTOR22)
    (row,) = study.surrogates(recording, CONFIG, measures="omega_laplacian", n_surrogates=39).rows
    assert set(row.channel.split("+")) == {*AROUND, *itertools.chain(*AROUND.values())}


@pytest.mark.parametrize(("span", "n_blocked"), [(1, 3), (3, 3), (3, 0)])
@pytest.mark.parametrize("alpha", [0.038, 0.15])
def test_the_expected_false_alarms_are_those_of_a_random_walk(span, n_blocked, alpha):
    test, n_events, last = StepTest(Config(detector={"span": span}).detector), 0, -np.inf
    for at, value in enumerate(np.random.default_rng(0).normal(size=30_000).cumsum().tolist()):
        if test.update(value)[0] < alpha and at - last > n_blocked:
            n_events, last = n_events + 1, at
    assert 30_000 / n_events == pytest.approx(hops_between_false_alarms(alpha, span, n_blocked), rel=0.15)


def test_the_default_alpha_is_for_one_and_a_half_false_alarms_a_minute():
    detector = ControlledEngine(CONFIG, 125, MOTOR22).detector
    assert detector.false_alarms == pytest.approx(1.5, abs=0.02)
    detector.set_false_alarms(1.5)
    assert (detector.alpha, detector.false_alarms) == (pytest.approx(0.038, abs=0.001), 1.5)
    detector.set_false_alarms(60)
    assert detector.false_alarms < 15


def test_p_values_and_false_alarms_are_honest_on_real_rest(data):
    config = CONFIG.replace(montage="all")
    analyses = [run_engine(read_recording(path), config) for path in sorted(data.glob("eegmat/*_1.edf"))]
    p = np.concatenate([each.column("p") for each in analyses])
    p = p[~np.isnan(p)]
    assert 0.03 < np.mean(p < 0.05) < 0.08
    assert 1 < sum(len(each.detections) for each in analyses) / (len(p) / 60) < 2


def test_the_simulated_subject_shows_a_rise_and_its_first_cue_is_detected():
    subject, engine = Subject(0), Engine(CONFIG, SFREQ, CHANNELS)
    hops = engine.push(subject.read(round(15 * SFREQ)))
    for side in ("left", "right") * 3:
        subject.imagine(side)
        hops += engine.push(subject.read(round(15 * SFREQ)))
    seconds = np.round([hop.time for hop in hops])
    assert (trace(hops)[seconds % 15 == 4][1:] > trace(hops)[seconds % 15 == 0][:-1]).all()
    assert 15 < next(hop.time for hop in hops if hop.event) < 19.5


def test_calibration_is_compared_with_the_default_test_whatever_its_config():
    recording = Recording.from_array(at_rest(20), 125, MOTOR22)
    expected = run_engine(recording, CONFIG).column("p")
    for config in (Config(version=1), Config(detector={"test": "none"})):
        np.testing.assert_array_equal(run_omega(recording, config).column("p"), expected)
