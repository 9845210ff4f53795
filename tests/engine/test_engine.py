import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from rtcx import Config, Engine, InputError, InputWarning, read_recording
from rtcx.simulation.subject import CHANNELS, SFREQ, Subject
from rtcx.study.core.run_engine import run_engine

LABELS = ["C3", "Cz", "C4"]


def noise(seconds, sfreq=125, n_channels=3):
    return np.random.default_rng(0).normal(0, 20, (n_channels, round(seconds * sfreq)))


def table(chunks, sfreq=125, config=None):
    engine = Engine(config or Config(), sfreq, LABELS)
    return np.array([[hop.time, bool(hop.event), *engine.row(hop)] for c in chunks for hop in engine.push(c)])


def hops_of(samples, labels=LABELS, **settings):
    return Engine(Config(**settings), 125, labels).push(samples)


def omega_by_svd(window):
    embedding = np.vstack([row[start : len(row) - 20 + start] for row in window for start in range(0, 25, 5)])
    return 2 ** stats.entropy(np.linalg.svd(embedding, compute_uv=False), base=2)


@given(
    sfreq=st.sampled_from([64, 125, 160, 173.61, 1000]),
    preset=st.sampled_from(["default", "roberts"]),
    cuts=st.lists(st.floats(0, 1), max_size=30),
    fault=st.sampled_from([0.0, np.nan, 1e6]),
)
def test_any_chunking_gives_the_same_hops(sfreq, preset, cuts, fault):
    samples, config = noise(16, sfreq), Config.load(preset)
    samples[1, 300:330] = fault
    samples.flags.writeable = False
    chunks = np.split(samples, sorted(round(cut * samples.shape[1]) for cut in cuts), axis=1)
    np.testing.assert_array_equal(table(chunks, sfreq, config), table([samples], sfreq, config))


@pytest.mark.parametrize("sfreq", [100, 125, 160, 173.61])
def test_a_hop_is_dated_to_the_very_sample_that_completes_it(sfreq):
    engine, samples = Engine(Config(), sfreq, LABELS), noise(6.1, sfreq)
    hops = [(at, hop) for at in range(samples.shape[1]) for hop in engine.push(samples[:, at : at + 1])]
    assert [hop.time for _, hop in hops] == [at / sfreq for at, _ in hops]
    np.testing.assert_allclose([hop.time for _, hop in hops], [3.992, 4.992, 5.992], atol=1 / sfreq)


def test_omega_and_the_step_test_equal_a_plain_computation():
    samples = noise(60)
    samples -= samples[:, :1]
    band = signal.sosfilt(signal.butter(4, [8, 30], "bandpass", fs=125, output="sos"), samples)
    omega = [omega_by_svd(band[[0, 2], end - 500 : end]) for end in range(500, 7501, 125)]
    steps = np.diff(omega)
    p = [np.nan] * 9
    for at in range(8, len(steps)):
        earlier = steps[max(at - 30, 0) : at]
        p.append(stats.t.cdf(steps[at] / np.sqrt(np.mean(earlier**2)), len(earlier)))
    hops = hops_of(samples, version=1)
    np.testing.assert_allclose([hop.values["omega"] for hop in hops], omega, rtol=1e-9)
    np.testing.assert_allclose([hop.p for hop in hops], p, rtol=1e-5)
    rising = hops_of(samples, detector={"direction": "rise"})
    np.testing.assert_allclose([1 - hop.p for hop in rising], p, rtol=1e-5)


def test_sections_is_welchs_test_of_the_per_sample_values():
    samples = noise(6)
    hops = hops_of(samples, signal={"band_hz": []}, detector={"test": "sections"})
    trace = [omega_by_svd(samples[[0, 2], end - 500 : end]) for end in range(501, 751)]
    welch = stats.ttest_ind(trace[125:], trace[:125], equal_var=False, alternative="less")
    assert np.isnan([hops[0].p, hops[1].p]).all()
    assert hops[2].p == pytest.approx(welch.pvalue, rel=1e-4)
    assert hops[2].evidence == pytest.approx(-welch.statistic, rel=1e-5)


def test_an_event_is_the_first_significant_hop_after_the_refractory_time():
    hops = Engine(Config(detector={"alpha": 0.5}), 173.61, LABELS).push(noise(100, 173.61))
    expected = []
    for index, hop in enumerate(hops):
        if hop.p < 0.5 and (not expected or index - expected[-1] >= 4):
            expected.append(index)
    assert [index for index, hop in enumerate(hops) if hop.event == "movement"] == expected
    assert 4 in np.diff(expected)


FAULTS = {
    "flat": lambda part: 0 * part,
    "offset": lambda part: 0 * part + 600,
    "faint": lambda part: part / 100,
    "railed": lambda part: 0 * part - 187_500,
    "nan": lambda part: np.nan * part,
    "infinite": lambda part: np.inf * part,
    "spikes": lambda part: 1e25 * part,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("onset", [2500, 2560, 2600])
def test_a_bad_electrode_is_no_event_and_leaves_no_trace(fault, onset):
    samples = noise(40)
    clean = hops_of(samples)
    samples[0, onset:3000] = FAULTS[fault](samples[0, onset:3000])
    for hop, expected in zip(hops_of(samples), clean, strict=True):
        if onset <= hop.sample < 3500:
            assert (hop.valid, hop.event) == (False, None)
            assert np.isnan([hop.p, hop.values["omega"], hop.values["sample_entropy"][0]]).all()
        elif hop.sample > 3600:
            assert hop.valid
            assert hop.values["omega"] == pytest.approx(expected.values["omega"], rel=1e-5)


def test_a_bad_channel_that_the_detector_does_not_use_changes_no_decision():
    samples = noise(60)
    clean = hops_of(samples, version=1)
    samples[1] = np.nan
    hops = hops_of(samples, version=1)
    np.testing.assert_array_equal([hop.p for hop in hops], [hop.p for hop in clean])
    assert hops[-1].quality == ("good", "good", "nan")


def test_after_a_gap_the_engine_is_as_new():
    engine, samples = Engine(Config(), 160, LABELS), noise(20, 160)
    first = engine.push(samples)
    engine.gap(2.5)
    again = engine.push(samples)
    np.testing.assert_array_equal([engine.row(hop) for hop in again], [engine.row(hop) for hop in first])
    assert again[0].time == pytest.approx(first[0].time + 22.5)


def test_a_per_channel_measure_drives_the_detector_by_its_mean_and_regions_are_averaged():
    hops = hops_of(noise(20), detector={"measure": "sample_entropy"}, regions={"hands": ["c3", "C4", "O1"]})
    means = np.array([hop.values["sample_entropy"][:2].mean() for hop in hops])
    np.testing.assert_allclose([hop.values["sample_entropy_hands"] for hop in hops], means)
    steps = np.diff(means)
    assert hops[-1].evidence == pytest.approx(-steps[-1] / np.sqrt(np.mean(steps[:-1] ** 2)))


def test_blinks_and_muscle_activity_are_flagged():
    samples = np.vstack((noise(30), noise(30, n_channels=2) / 4))
    samples[3] += np.arange(3750) * 0.5 + 200 * np.exp(-(((np.arange(3750) - 1310) / 8) ** 2))
    samples[4, 2520:2600] *= 10
    flagged = {
        round(hop.time): hop.artefacts for hop in hops_of(samples, [*LABELS, "EOG", "emg"]) if hop.artefacts
    }
    assert flagged == {11: ("blink",), 12: ("blink",), 21: ("muscle",), 22: ("muscle",)}
    with pytest.warns(InputWarning, match="Fp1"):
        Engine(Config(artefacts={"eog": ["Fp1"]}), 125, LABELS)


def test_lists_integers_and_float32_are_taken():
    samples = np.round(noise(5))
    for form in (samples.tolist(), samples.astype(np.int16), np.asfortranarray(samples, np.float32)):
        np.testing.assert_array_equal(table([form]), table([samples]))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Engine(Config(), 125, ["Cz", "C4"]), "C3"),
        (lambda: Engine(Config(), 125, ["O1"]), "--channels"),
        (lambda: Engine(Config(), 125, ["C3", "c3", "C4"]), "each labelled C3"),
        (lambda: Engine(Config(), 1e9, LABELS), "50000"),
        (lambda: Engine(Config(), float("nan"), LABELS), "rate"),
        (lambda: Engine(Config(), 125, ["x"] * 100_000), "1024"),
        (lambda: Engine(Config(measures=["omgea"]), 125, LABELS), "omega"),
        (lambda: Engine(Config(parameters={"omega": {"lags": 2}}), 125, LABELS), "'lag'"),
        (lambda: hops_of(noise(1), window={"length_s": 0.1, "hop_s": 0.1}), "window"),
        (lambda: hops_of(noise(1), detector={"test": "sections", "measure": "sample_entropy"}), "step"),
        (lambda: hops_of(noise(1).T), "time last"),
    ],
)
def test_bad_input_names_the_remedy(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


@pytest.mark.filterwarnings("ignore:.*of the montage's")
def test_at_rest_about_one_hop_in_twenty_is_significant(data):
    runs = [run_engine(read_recording(path), Config()) for path in sorted(data.glob("eegmat/*_1.edf"))]
    p, valid = (np.concatenate([run.column(name)[9:] for run in runs]) for name in ("p", "valid"))
    assert 0.03 < np.mean(p[np.isfinite(p)] < 0.05) < 0.08
    assert valid.mean() > 0.9


def test_the_simulated_subject_is_seeded_and_loses_mu_opposite_the_hand():
    whole, pieces = Subject(3), Subject(3)
    np.testing.assert_allclose(np.hstack([pieces.read(75) for _ in range(40)]), whole.read(3000), atol=1e-9)
    whole.imagine("left")
    hz, power = signal.welch(whole.read(1000)[:, 125:], SFREQ)
    mu = dict(zip(CHANNELS, power[:, (hz > 8) & (hz < 13)].sum(axis=1), strict=True))
    assert mu["C4"] < mu["C3"] / 3


def test_samples_in_volts_get_one_warning():
    with pytest.warns(InputWarning, match="look like volts") as caught:
        hops_of(noise(8) * 1e-6)
    assert len(caught) == 1


def test_a_name_in_place_of_a_config_is_refused_and_channels_may_be_one_string():
    with pytest.raises(InputError, match=r"Config\.load"):
        Engine("roberts", 125, LABELS)
    assert set(Engine(Config(), 125, "C3,C4").channels) == {"C3", "C4"}
