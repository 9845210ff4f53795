"""Noisy electrodes are named, left out and taken back, and nothing else is mistaken for one."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcx import Config, Engine, Model, read_recording
from rtcx.engine.noise import POWER_FLOOR, NoiseCheck, NoiseScorer, _residual_powers
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import run_engine
from tests.release import interface
from tools.switch import artefacts
from tools.switch.cases import OPENBCI_CHANNELS, OPENBCI_CUES, OPENBCI_IDLE
from tools.switch.noise import Noise, count_hits, with_data

pytestmark = pytest.mark.filterwarnings("ignore:.*(Running on|it flags nothing):rtcx.InputWarning")
EIGHT = OPENBCI_CHANNELS[:8]
CONFIG = Config(montage=EIGHT, measures=(), detector={"test": "none"})


def mixing(n_channels, seed=0):
    """Return weights that give each channel some of three shared sources, and a little of its own."""
    return np.hstack((np.random.default_rng(seed).uniform(0.3, 1, (n_channels, 3)), 0.3 * np.eye(n_channels)))


def flags_over(weights, alter, n_blocks=40):
    """Return which channels are noisy after each block. `alter` changes the block with the given index."""
    n_channels, rng = len(weights), np.random.default_rng(1)
    check, flags = NoiseCheck(weights @ weights.T, range(n_channels), n_channels), []
    for index in range(n_blocks):
        block = weights @ rng.normal(size=(weights.shape[1], 125))
        alter(block, index, rng)
        check.update(block, np.isfinite(block).all(axis=1))
        flags.append(check.noisy.copy())
    return np.array(flags)


def noise_on(rows, sds):
    """Return an `alter` that adds noise with the standard deviation in `sds` for each block."""

    def alter(block, index, rng):
        block[rows] += rng.normal(0, sds[index], block[rows].shape)

    return alter


@given(st.integers(3, 22), st.integers(0, 1000))
def test_residual_powers_are_the_residuals_of_regressions(n_channels, seed):
    covariance = mixing(n_channels, seed) @ mixing(n_channels, seed).T
    floored = covariance + POWER_FLOOR * np.median(covariance.diagonal()) * np.eye(n_channels)
    dropped, channel = np.random.default_rng(seed).integers(n_channels, size=2)
    rest = [each for each in range(n_channels) if each not in (dropped, channel)]
    explained = floored[channel, rest] @ np.linalg.solve(floored[np.ix_(rest, rest)], floored[rest, channel])
    assert _residual_powers(covariance)[dropped, channel] == pytest.approx(
        floored[channel, channel] - explained
    )
    np.testing.assert_allclose(NoiseScorer(covariance).scores(1e6 * covariance), 1)


@pytest.mark.parametrize(("n_channels", "rows"), [(3, [1]), (8, [0]), (8, [2, 3]), (22, [4, 5, 20])])
def test_severe_noise_is_named_after_four_seconds_and_cleared_after_four(n_channels, rows):
    flags = flags_over(mixing(n_channels), noise_on(rows, [0] * 10 + [5] * 15 + [0] * 15))
    expected = np.zeros_like(flags)
    expected[13:28, rows] = True
    np.testing.assert_array_equal(flags, expected)


def test_moderate_noise_must_last_and_then_holds_until_it_is_well_below_the_limit():
    def flags_for(*spans):
        sds = [np.sqrt(score - 1) for score, n_blocks in spans for _ in range(n_blocks)]
        return flags_over(np.eye(8), noise_on([0], sds), len(sds))[:, 0]

    assert not flags_for((9, 7), (1, 15), (4.2, 30)).any()
    assert np.flatnonzero(flags_for((9, 10), (4.2, 30), (2, 10))).tolist() == list(range(7, 43))


def test_bridged_electrodes_do_not_share_the_blame_and_a_faulty_channel_is_not_read():
    weights = mixing(8)
    weights[1] = weights[0]

    def alter(block, index, rng):
        block[0] += rng.normal(0, 5, 125)
        block[7] = np.nan

    assert flags_over(weights, alter)[-1].tolist() == [True] + [False] * 7


def test_silence_an_average_reference_and_a_pair_of_channels_flag_nothing():
    assert not flags_over(mixing(8), lambda block, *_: block.fill(0)).any()
    assert not flags_over(mixing(8) - mixing(8).mean(axis=0), lambda *_: None).any()
    assert not flags_over(mixing(2), noise_on([0], [5] * 40)).any()


@pytest.fixture(scope="module")
def read_run(data):
    channels = [f"{name}={number}" for number, name in enumerate(OPENBCI_CHANNELS, 1)]
    return lambda name: read_recording(data / "openbci" / f"{name}.xdf", channels=channels)


@pytest.fixture(scope="module")
def model(read_run):
    runs = [read_run(f"day2_run{number}") for number in (1, 2, 3)]
    return calibrate(runs, CONFIG, cues=OPENBCI_CUES, idle=OPENBCI_IDLE).model


@pytest.fixture(scope="module")
def held_out(read_run):
    return read_run("day2_run5")


@pytest.fixture(scope="module")
def n_clean_hits(model, held_out):
    return count_hits(run_engine(held_out, CONFIG, model=model), OPENBCI_CUES)


@pytest.mark.parametrize(
    ("channel", "noise"),
    [(channel, Noise(40)) for channel in EIGHT]
    + [(channel, Noise(40, is_pink=True, start=0.3, stop=0.7)) for channel in ("C4", "Cz", "FC5")],
)
def test_a_noisy_channel_of_a_real_run_is_named_and_the_hits_remain(
    model, held_out, n_clean_hits, channel, noise
):
    analysis = run_engine(noise.added_to(held_out, channel), CONFIG, model=model)
    flags, column = analysis.quality == "noisy", EIGHT.index(channel)
    assert flags[noise.covers(analysis), column].mean() >= 0.8
    assert not np.delete(flags, column, axis=1).any()
    assert not flags[analysis.times > noise.stop * held_out.duration + 6].any()
    if channel in ("C3", "C4"):
        assert not analysis.column("valid")[flags[:, column]].any()
    else:
        assert count_hits(analysis, OPENBCI_CUES) >= 0.75 * n_clean_hits > 12


@pytest.mark.parametrize("name", ["day1_run2", "day1_run3", "day2_run5", "day3_run1", "day4_run1"])
def test_clean_runs_of_other_days_are_not_flagged(model, read_run, name):
    assert "noisy" not in run_engine(read_run(name), CONFIG, model=model).quality


def test_blinks_clenches_and_changes_of_gain_are_not_blamed_on_a_channel(model, held_out):
    changed = artefacts.with_clenches(artefacts.with_blinks(held_out), 15)
    gains = 3 * np.linspace(0.75, 1.3, len(changed.channels))[:, np.newaxis]
    for recording in (changed, with_data(held_out, gains * held_out.data)):
        assert "noisy" not in run_engine(recording, CONFIG, model=model).quality


@settings(max_examples=8)
@given(st.lists(st.integers(0, 3750), min_size=1, max_size=6).map(sorted))
def test_chunking_changes_nothing(model, held_out, cuts):
    samples = Noise(40, start=0.02, stop=0.08).added_to(held_out, "FC5").data[:, :3750]

    def results(chunks):
        engine = Engine(CONFIG, held_out.sfreq, held_out.channels, model=model)
        return [(hop.quality, repr(hop.evidence)) for chunk in chunks for hop in engine.push(chunk)]

    whole = results([samples])
    assert {quality[EIGHT.index("FC5")] for quality, _ in whole} == {"good", "noisy"}
    assert results(np.split(samples, cuts, axis=1)) == whole


@pytest.mark.parametrize(("break_with", "word"), [(Engine.bridge, "noisy"), (Engine.gap, "good")])
def test_a_loss_keeps_the_verdict_and_a_hard_break_forgets_it(model, held_out, break_with, word):
    config = CONFIG.replace(window={"length_s": 2})
    short = model.model_copy(update={"window": config.window})
    engine = Engine(config, held_out.sfreq, held_out.channels, model=short)
    samples = Noise(40).added_to(held_out, "Cz").data
    engine.push(samples[:, :1250])
    break_with(engine, 2.0)
    assert engine.push(samples[:, 1500:2000])[0].quality[EIGHT.index("Cz")] == word


@pytest.mark.parametrize("release", interface.RELEASES)
def test_a_released_model_is_protected_except_on_a_recording_of_an_earlier_release(release):
    released = Model.load(interface.RELEASES[release] / "model.json")
    recording = read_recording(interface.RELEASES[release] / "gaps.xdf")
    config, channel = Config.checked(recording.stored["config"]), released.channels[-1]
    noisy = Noise(200).added_to(recording, channel)
    analysis = run_engine(noisy, config, model=released)
    assert set(analysis.quality[:, analysis.channels.index(channel)]) == {"noisy"}
    old = dataclasses.replace(noisy, stored=recording.stored)
    assert "noisy" not in run_engine(old, config, model=released).quality
