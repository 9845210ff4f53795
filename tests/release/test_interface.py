"""A program written against a release keeps working. Anything may be added; nothing may go."""

import json

import pytest

import rtcx
from rtcx.markers import CODES
from tests.release import interface

RELEASED = {release: interface.expected(release) for release in interface.RELEASES}


def assert_accepts_the_same_calls(now, released):
    for name, before in released.items():
        assert name in now, f"{name} has gone"
        if before:
            after = now[name]
            assert after["positional"][: len(before["positional"])] == before["positional"], name
            assert set(after["names"]) >= set(before["names"]), name
            assert set(after["required"]) <= set(before["required"]), name


@pytest.fixture(scope="module", params=interface.RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def files(release):
    return interface.RELEASES[release]


@pytest.fixture
def released(release):
    return RELEASED[release]


@pytest.fixture(scope="module")
def studies(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    return interface.studies(files, folder), interface.written(folder / "out")


@pytest.mark.parametrize("command", RELEASED["0.2.0"]["flags"])
def test_a_command_keeps_its_flags(command):
    now = interface.flags(*command.split())
    for release, before in RELEASED.items():
        assert now.items() >= before["flags"].get(command, {}).items(), release


def test_every_export_keeps_its_parameters(released):
    assert_accepts_the_same_calls(interface.exports(), released["exports"])
    assert issubclass(rtcx.InputError, ValueError)


def test_every_preset_still_loads():
    for name in ("default", "cyton16", "roberts", "seizure", "vigilance", "dense"):
        assert isinstance(rtcx.Config.load(name), rtcx.Config)


def test_objects_and_results_keep_their_attributes_and_methods(studies, released):
    for kind, members in released["members"].items():
        assert_accepts_the_same_calls(studies[0][kind], members)


def test_tables_keep_their_columns_in_order_and_json_files_their_keys(studies, files, released):
    for name, before in released["written"].items():
        after = studies[1][name]
        if name.endswith(".tsv"):
            assert after[: len(before)] == before, name
        assert not set(before) - set(after), name
    facts = json.loads(interface.output_of("info", files / "gaps.xdf", "--json"))
    assert set(facts) >= set(released["info"]["keys"])


@pytest.mark.lsl
def test_a_run_keeps_its_outlets_its_status_and_the_codes_of_its_markers(files, released):
    before = released["live"]
    now = interface.live_run(files, before["outlets"])
    assert now["outlets"] == before["outlets"]
    assert set(now["status"]) >= set(before["status"])
    assert now["codes"].items() >= before["codes"].items()


@pytest.mark.lsl
def test_a_session_keeps_the_outlet_of_its_cues(tmp_path):
    assert interface.session_cues(tmp_path) == RELEASED["0.2.0"]["session cues"]


def test_the_markers_that_only_a_fault_brings_keep_their_codes_too(released):
    assert CODES.items() >= released["codes"].items()
