import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from rtcx import Config, InputError, InputWarning, Projection, Recording, read_recording
from rtcx.cli.commands import embed as cli
from rtcx.study import embed
from rtcx.study.core.run_engine import run_engine
from rtcx.study.core.segments import delay_vectors
from tests.study.recordings import read_tsv

UNFILTERED = Config(montage="all", signal={"sfreq": 256, "band_hz": ()})


def test_the_distance_is_marzios_between_stretched_singular_spectra():
    t = np.arange(5120) / 256
    tones = np.sin(20 * np.pi * t) + 0.9 * np.sin(58 * np.pi * t) + np.cos(22 * np.pi * t)
    x = 10 * (tones + 3 * np.random.default_rng(0).normal(size=len(t)))
    curve = embed(Recording.from_array(x, 256), UNFILTERED).by_m
    vectors = sliding_window_view(x - x.mean(), 250)
    spectra = [np.linalg.svd(vectors[:, :m], compute_uv=False) / len(vectors) ** 0.5 for m in (40, 50)]
    short, long = (np.interp(np.linspace(0, 1, 250), np.linspace(0, 1, len(s)), s) for s in spectra)
    assert curve.distances[curve.sizes.index(40)] == pytest.approx(np.linalg.norm(short - long))
    chosen = curve.sizes.index(curve.choice)
    assert curve.changes[chosen - 1] >= curve.tolerance > curve.changes[chosen:].max()


def test_the_printed_lines_are_a_config_that_runs_with_the_saved_projection(data, tmp_path, capsys):
    path = data / "eegmmidb" / "S001R02.edf"
    with pytest.warns(InputWarning) as caught:
        cli.command(path, tmp_path, channel="cz", m=12, ica=True)
    assert any("band ends at 30 Hz" in str(warning.message) for warning in caught)
    (tmp_path / "pasted.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    config = Config.load(tmp_path / "pasted.toml")
    rows = read_tsv(tmp_path / "S001R02_embedding.tsv")
    (n_vectors,) = (int(r["size"]) for r in rows if (r["parameter"], r["chosen"]) == ("n_vectors", "1"))
    assert config.parameters["omega_temporal"] == {"m": 12, "lag": 1}
    assert config.window_samples == n_vectors + 11
    projection = Projection.load(tmp_path / "S001R02_projection.json")
    assert len(projection.unmixing) == sum(
        r["kept"] == "1" for r in read_tsv(tmp_path / "S001R02_sources.tsv")
    )
    analysis = run_engine(read_recording(path), config, projection=projection)
    assert np.isfinite(analysis.column("omega_temporal_Cz")[:10]).all()
    assert (tmp_path / "S001R02_embedding.html").read_text("utf-8").count("data:image/svg") == 3


@pytest.mark.filterwarnings("ignore:FastICA had not", "ignore:The spectra have not")
def test_the_projection_keeps_a_slow_rhythm_and_removes_a_fast_one():
    rng, t = np.random.default_rng(0), np.arange(256 * 40) / 256
    slow, fast = (20 * np.sin(2 * np.pi * hz * t) for hz in (10.3, 81.7))
    noisy = slow + fast + rng.normal(size=len(t))
    projection = embed(Recording.from_array(noisy, 256, ["O1"]), UNFILTERED, m=16, ica=True).projection
    stage = projection.start(UNFILTERED, ["O1"])
    cleaned = stage.push(noisy[np.newaxis])[0, stage.delay_samples :]
    assert np.std(cleaned - slow[: len(cleaned)]) < 0.1 * fast.std()


def test_no_delay_vector_spans_two_segments():
    vectors = delay_vectors([np.arange(10.0), np.arange(100.0, 102), np.arange(200.0, 205)], 3, 100)
    assert vectors[:, 0].tolist() == [*range(8), 200, 201, 202]
    assert (np.diff(vectors) == 1).all()


@pytest.mark.parametrize(
    ("scale", "options", "message"),
    [
        (0, {}, "at most 0 s of continuous clean signal"),
        (20, {"channel": "O2"}, "no channel 'O2'"),
        (20, {"ica": True, "cutoff_hz": 70}, "half of signal.sfreq"),
        (20, {"m": 1}, "m from 2"),
    ],
)
def test_what_cannot_be_embedded_is_refused(scale, options, message):
    with pytest.raises(InputError, match=message):
        embed(Recording.from_array(np.random.default_rng(0).normal(0, scale, 3000), 125, ["O1"]), **options)
