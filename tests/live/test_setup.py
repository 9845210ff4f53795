"""What a person's folder remembers, and staying awake."""

import logging
import shutil
import time

import numpy as np
import pytest

import rtcx
from rtcx import Config, InputError, Model
from rtcx.engine.detector_choice import default_config
from rtcx.live.setup import (
    DAILY_THRESHOLD_LIFETIME_S,
    DailyThreshold,
    Setup,
    model_digest,
    remember_run,
    update_setup,
)
from tests.commands import wait_until
from tests.lab import LABELS, noise
from tests.release.interface import FILES

NOTHING = dict.fromkeys(("stream", "board", "port", "file", "sfreq", "unit")) | {
    "simulate": False,
    "channels": (),
    "local": False,
}
CYTON = NOTHING | {"board": "cyton", "port": "COM3", "channels": ("C3", "C4")}
pytestmark = pytest.mark.filterwarnings("ignore::rtcx.InputWarning")


@pytest.fixture
def folder(tmp_path):
    shutil.copy(FILES / "model.json", tmp_path)
    return tmp_path


def test_the_folder_alone_is_the_whole_command_on_the_second_day(folder, name, start):
    wiring = {"board": "synthetic", "channels": "C3=1,C4=2,Cz=3,CP3=4"}
    with rtcx.Live(folder, **wiring, prefix=name) as live:
        live.false_alarms = 4
    run = start(
        "run", folder, "--headless", "--duration", 0.5, "--prefix", name, "--record", folder / "b.xdf"
    )
    assert run.wait(100) == 0, run.output
    recording = rtcx.read_recording(folder / "b.xdf")
    assert (recording.channels, recording.controls[0][1].false_alarms) == (("C3", "C4", "Cz", "CP3"), 4)
    assert Model.from_dict(recording.stored["model"]) == Model.load(folder / "model.json")


def test_an_option_overrules_what_is_remembered_and_another_source_takes_none_of_it(tmp_path):
    remember_run(tmp_path, CYTON, None, None, simulated=False)
    setup = Setup.load(tmp_path)
    assert setup.fill_in_options(NOTHING) == CYTON
    assert setup.fill_in_options(NOTHING | {"port": "COM4"}) == CYTON | {"port": "COM4"}
    for other in ({"stream": "EEG"}, {"board": "ganglion"}, {"file": "a.edf"}, {"simulate": True}):
        assert setup.fill_in_options(NOTHING | other) == NOTHING | other


def test_the_wiring_of_the_only_stream_still_holds_when_that_is_named(tmp_path):
    remember_run(tmp_path, NOTHING | {"channels": ("C3", "C4")}, None, None, simulated=False)
    assert Setup.load(tmp_path).fill_in_options(NOTHING | {"stream": "EEG"})["channels"] == ("C3", "C4")


def test_neither_a_replay_nor_a_rehearsal_replaces_a_persons_setup(tmp_path, name):
    remember_run(tmp_path, CYTON, Config(montage="all"), 2.0, simulated=False)
    before = Setup.load(tmp_path)
    np.save(tmp_path / "a.npy", noise(5))
    replay = {"file": tmp_path / "a.npy", "channels": LABELS, "sfreq": 125, "false_alarms": 9}
    with rtcx.Live(tmp_path, **replay, signal_check=True, prefix=name) as live:
        assert not live.armed
    np.savetxt(tmp_path / "a.csv", np.zeros((5, 24)), delimiter="\t")
    with rtcx.Live(
        tmp_path, board="playback:cyton", port=str(tmp_path / "a.csv"), signal_check=True, prefix=name
    ):
        pass
    remember_run(tmp_path, NOTHING | {"board": "synthetic"}, None, 9.0, simulated=True)
    assert Setup.load(tmp_path) == before
    assert (before.config.montage, before.false_alarms) == ("all", 2)


def test_a_days_threshold_holds_for_that_day_and_that_model(folder):
    model = Model.load(folder / "model.json")

    def alpha(age_s, checked):
        update_setup(
            folder,
            today=DailyThreshold(
                checked_at=time.time() - age_s, model_sha256=model_digest(checked), alpha=0.3
            ),
        )
        return rtcx.Live(folder)._plan.model.alpha

    other = model.model_copy(update={"alpha": 0.001})
    assert [alpha(60, model), alpha(DAILY_THRESHOLD_LIFETIME_S + 60, model), alpha(60, other)] == [
        0.3,
        model.alpha,
        model.alpha,
    ]


def test_a_config_can_name_the_board_but_a_model_cannot(name):
    config = Config(montage="all", source={"board": "synthetic"}, detector={"test": "none"})
    with rtcx.Live(config=config, prefix=name) as live:
        assert live.status.source.endswith("synthetic")
    model = Model.load(FILES / "0.2.0" / "model.json").model_copy(update={"config": config})
    assert default_config(model).source.board is None


def test_a_folder_that_cannot_be_run_gets_a_remedy(folder):
    with pytest.raises(InputError, match="use --file"):
        rtcx.Live(folder / "model.json")
    for text, remedy in [("{", "Delete it"), ('{"version": 2}', "Upgrade rtcx")]:
        (folder / "setup.json").write_text(text)
        with pytest.raises(InputError, match=remedy):
            rtcx.Live(folder)
    (folder / "new").mkdir()
    with pytest.raises(InputError, match="rtcx session train"):
        rtcx.Live(folder / "new")


def test_a_run_keeps_the_machine_awake(name, monkeypatch, caplog):
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "yes")
    with caplog.at_level(logging.DEBUG, "rtcx._utils.awake"), rtcx.Live(simulate=True, prefix=name):
        assert wait_until(lambda: "is kept awake" in caplog.text)
