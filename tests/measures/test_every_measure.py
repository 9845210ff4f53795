"""What holds for every measure in the registry."""

import inspect
import math
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rtcx
from rtcx import InputError, measures
from rtcx.channels.montage import MOTOR22
from rtcx.cli.commands.measures import command
from rtcx.measures import registry
from rtcx.measures.streaming import Layout, Window

SFREQ = 125.0
JOINT = {"omega", "omega_laplacian", "omega_spatial", "omega_focus", "focus_map"}
SINGLE = [name for name in registry.names() if name not in JOINT | {"singular_vector_angle"}]
MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "measures.md"


def eeg_like(n_channels, n_samples):
    noise = np.random.default_rng(0).normal(size=(n_channels, n_samples + 5))
    return 10 * np.array([np.convolve(row, [1, 2, 3, 3, 2, 1], "valid") for row in noise])


def call(name, x, **parameters):
    function = getattr(measures, name)
    rate = {"sfreq": SFREQ} if "sfreq" in inspect.signature(function).parameters else {}
    return function(x, **rate, **parameters)


@pytest.mark.parametrize("name", SINGLE)
def test_streaming_equals_batch(name):
    data = eeg_like(3, 900)
    data[1, 100:650] = 7.0
    streamed = measures.sliding(name, data, 500, 125, sfreq=SFREQ)
    batch = [[call(name, x[start : start + 500]) for x in data] for start in range(0, 401, 125)]
    np.testing.assert_allclose(streamed, batch, rtol=1e-6)
    assert np.isfinite(streamed[:, 0]).all()
    assert math.isnan(streamed[1, 1])


def test_the_streamed_angle_compares_each_window_with_the_last():
    data = eeg_like(2, 400)
    data[1, 100:200] = 0.0
    streamed = measures.sliding("singular_vector_angle", data, 100, 100, m=10)
    batch = [
        [measures.singular_vector_angle(x[start : start + 100], x[start - 100 : start], m=10) for x in data]
        for start in (100, 200, 300)
    ]
    np.testing.assert_allclose(streamed[1:], batch)
    assert np.isnan(streamed).tolist() == [[True, True], [False, True], [False, True], [False, False]]


@pytest.mark.parametrize("name", SINGLE)
def test_flat_or_broken_input_is_undefined(name):
    x = eeg_like(1, 500)[0]
    for broken in (np.zeros(500), np.full(500, 0.1), np.append(x, np.nan), np.append(x, np.inf)):
        assert math.isnan(call(name, broken))


@pytest.mark.parametrize("name", SINGLE)
def test_any_kind_of_array_gives_the_same_and_is_left_alone(name):
    x = (100 * eeg_like(1, 500)[0]).round()
    expected, strided = call(name, x), np.repeat(x, 2)[::2]
    x.flags.writeable = False
    for kind in (x, strided, x.tolist(), x.astype(np.int16), x.astype(np.float32)):
        np.testing.assert_equal(call(name, kind), expected)
    assert (strided == x).all()


@pytest.mark.parametrize("name", [name for name in SINGLE if not re.search("intensity$|_level|_sum", name)])
def test_the_unit_does_not_matter(name):
    x = eeg_like(1, 500)[0]
    assert call(name, x * 2.0**-40) == pytest.approx(call(name, x), rel=1e-6)


@pytest.mark.parametrize("name", [name for name in SINGLE if registry.MODULES[name] != "spectral"])
def test_the_manuals_shortest_input_is_the_shortest(name):
    row = next(line for line in MANUAL.read_text("utf-8").splitlines() if re.match(rf"\|[^|]*`{name}`", line))
    shortest, x = int(re.search(r"\d+", row.split("|")[4])[0]), eeg_like(1, 500)[0]
    assert isinstance(call(name, x[:shortest]), float)
    with pytest.raises(InputError):
        call(name, x[: shortest - 1])


@pytest.mark.parametrize("name", [*SINGLE, "singular_vector_angle", "omega_focus"])
def test_a_function_and_its_config_have_the_same_defaults(name):
    function, defaults = getattr(measures, name), registry.find(name).parameters().model_dump()
    arguments = inspect.signature(function).parameters.items()
    defaults.pop("channels", None)
    defaults["workers"] = 1
    assert {key: each.default for key, each in arguments if each.default is not each.empty} == defaults
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("higuchi_fd", {"k_max": 1}, "k_max is 1"),
        ("higuchi_fd", {"k_max": 2.5}, "k_max is 2.5"),
        ("higuchi_fd", {"k_max": 300}, "at least 600"),
        ("dfa", {"boxes": [8, 8]}, "two different sizes"),
        ("permutation_entropy", {"m": 30}, "m is 30"),
        ("approximate_entropy", {"r": math.nan}, "r is nan"),
        ("correlation_dimension", {"r_min": 0.6}, "below r_max"),
        ("restricted_entropy", {"m": 10}, "Lower k"),
        ("restricted_fisher_measure", {"m": 6}, "Lower first"),
        ("mu_power_fraction", {"band_hz": [12, 8]}, "ascending"),
        ("beta_energy", {"band_hz": [70, 90]}, "up to 62.5 Hz"),
        ("spectral_entropy", {"edges_hz": [1, 70, 80]}, "two bands"),
    ],
)
def test_a_bad_parameter_is_refused_with_its_reason(name, parameters, message):
    with pytest.raises(InputError, match=message):
        call(name, eeg_like(1, 500)[0], **parameters)


def test_measures_give_the_same_together_as_alone():
    data, good = eeg_like(3, 500), np.ones(3, bool)
    layout, shared = Layout(SFREQ, 500, 125, ("C3", "C4", "Cz")), Window(data, good, False)
    for name in registry.names():
        alone = registry.open_stream(name, layout, {}).update(Window(data.copy(), good, False))
        np.testing.assert_equal(registry.open_stream(name, layout, {}).update(shared), alone, name)


def test_every_measure_reaches_the_engines_columns_and_a_dead_channel_spoils_no_other():
    engine = rtcx.Engine(
        rtcx.Config(measures=registry.names(), signal={"band_hz": [1, 50]}), SFREQ, MOTOR22[6:12]
    )
    data = eeg_like(6, 625)
    data[0] = 0.0
    row = dict(zip(engine.columns, engine.row(engine.push(data)[-1]), strict=True))
    for name in set(registry.names()) - (JOINT - {"focus_map"}):
        assert math.isnan(row[f"{name}_C5"])
        assert math.isfinite(row[f"{name}_C3"]), name
    assert math.isfinite(row["omega_focus"])


@pytest.mark.parametrize(("direction", "fires"), [("dip", True), ("rise", False)])
def test_another_measure_drives_the_detector_in_its_direction(direction, fires):
    data = eeg_like(2, 5000)
    data[:, 3750:] += 300 * np.sin(0.6 * np.arange(1250))
    detector = {"measure": "svd_entropy", "direction": direction, "alpha": 1e-6}
    hops = rtcx.Engine(rtcx.Config(measures=(), detector=detector), SFREQ, ("C3", "C4")).push(data)
    assert [round(hop.time) for hop in hops if hop.event] == [31] * fires


def test_the_command_and_the_manual_list_every_measure(capsys):
    command()
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()[1:]}
    assert tuple(rows) == registry.names()
    assert re.search(r"Gao.* m=6 lag=3$", rows["permutation_entropy"])
    assert [name for name in measures.__all__ if f"`{name}" not in MANUAL.read_text("utf-8")] == []


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'higuchi_fd'"):
        registry.find("higuchi")


def test_a_spectral_measure_behind_a_narrow_filter_gets_a_warning():
    config = rtcx.Config(measures=("omega", "delta_energy"))
    assert "delta_energy" in registry.band_warning(config)
    assert registry.band_warning(config.replace(signal={"band_hz": [0.5, 50]})) is None
    assert registry.band_warning(rtcx.Config()) is None


def test_importing_the_registry_loads_no_kernel():
    script = "import sys, rtcx.measures.registry; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
