import numpy as np
import pytest

from rtcx import Config, Engine


@pytest.mark.parametrize(
    ("preset", "sfreq", "window"),
    [("seizure", 200, 2048), ("vigilance", 256, 2500 + 149), ("dense", 200, 400)],
)
def test_a_preset_has_its_papers_window_and_needs_no_c3(preset, sfreq, window):
    config = Config.load(preset)
    assert (config.signal.sfreq, config.window_samples) == (sfreq, window)
    data = np.random.default_rng(0).normal(size=(1, 2 * window)).cumsum(axis=1)
    hop = Engine(config, sfreq, ["LTD1"]).push(data)[-1]
    assert hop.valid
    assert all(np.isfinite(hop.values[name]).all() for name in config.measures)


def test_dense_averages_128_channels_over_regions_without_overlap():
    config = Config.load("dense")
    channels = [name for names in config.regions.values() for name in names[:26]][:128]
    hops = Engine(config, 200, channels).push(20 * np.random.default_rng(0).normal(size=(128, 1200)))
    assert [hop.sample for hop in hops] == [399, 799, 1199]
    values = hops[-1].values
    assert values["sample_entropy_central"] == pytest.approx(values["sample_entropy"][26:52].mean())
