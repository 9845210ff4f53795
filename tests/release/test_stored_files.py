"""Files that a release wrote give the numbers that it gave. All their EEG is simulated.

gaps.xdf holds the model, and lacks 0.2 s and 1.6 s of signal. projected.xdf holds the projection.
From release 0.2.0, which bridges the shorter loss, ttest.xdf was recorded with the default t-test and the
same two losses, and training/ is a person's folder after one sitting, without its reports and tables.
"""

import json

import pytest

import rtcx
from tests.release import interface

pytestmark = pytest.mark.filterwarnings("ignore:.*(Running on 4 of|it flags nothing):rtcx.InputWarning")
RELEASED = {release: interface.expected(release) for release in interface.RELEASES}


def stored(*names):
    """List each release with those of `names` for which it stored numbers."""
    return [(release, name) for release, tables in RELEASED.items() for name in names if name in tables]


def assert_same_numbers(now, released):
    def close_to(value):
        if isinstance(value, list):
            return [close_to(each) for each in value]
        return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value

    for key, values in released.items():
        assert now[key] == close_to(values), key


@pytest.mark.parametrize(("release", "part"), stored("contents", "training"))
def test_recordings_open_whole_with_their_gaps_and_events(release, part):
    assert_same_numbers(getattr(interface, part)(interface.RELEASES[release]), RELEASED[release][part])


@pytest.mark.parametrize(("release", "case"), stored(*interface.CASES))
def test_an_analysis_gives_the_same_hops_detections_and_scores(release, case, tmp_path):
    assert_same_numbers(
        interface.analysis(interface.RELEASES[release], case, tmp_path), RELEASED[release][case]
    )


@pytest.mark.parametrize(("release", "part"), stored("decisions", "steps"))
def test_a_model_makes_the_same_decisions_before_and_after_gaps(release, part):
    assert_same_numbers(getattr(interface, part)(interface.RELEASES[release]), RELEASED[release][part])


@pytest.mark.parametrize("release", RELEASED)
def test_a_config_keeps_every_setting(release):
    settings = rtcx.Config.load(interface.RELEASES[release] / "config.toml").model_dump(mode="json")
    assert interface.leaves(settings | {"version": 1}).items() >= RELEASED[release]["settings"].items()


@pytest.mark.parametrize(("kind", "name"), [(rtcx.Model, "model.json"), (rtcx.Projection, "projection.json")])
@pytest.mark.parametrize("release", RELEASED)
def test_a_file_that_is_loaded_and_saved_loses_nothing(release, kind, name, tmp_path):
    files = interface.RELEASES[release]
    kind.load(files / name).save(tmp_path / name)
    before, after = (json.loads((folder / name).read_text()) for folder in (files, tmp_path))
    assert interface.leaves(after).items() >= interface.leaves(before).items()
