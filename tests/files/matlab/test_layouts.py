"""The layouts in which labs publish MATLAB files, written as their descriptions give them."""

import json

import mne
import numpy as np
import pytest

from rtcx.cli.commands import info
from rtcx.errors import InputError
from rtcx.files.find import find_recordings
from rtcx.files.matlab import read as matlab
from rtcx.files.read import read_recording
from rtcx.study.scoring.trials import find_trials
from tests.files.matlab_files import hdf5, level5, load_in_this_process
from tests.files.samples import eeg, read_noting
from tests.files.test_garbled import assert_sound_or_refused

DATA = eeg()
NAMES = ["C3", "Cz", "C4"]
CLASSES = ["left hand", "right hand", "feet", "tongue"]
NONE = np.empty((0, 0))


@pytest.fixture
def write(tmp_path, monkeypatch):
    load_in_this_process(monkeypatch)
    return lambda **variables: level5(tmp_path / "a.mat", variables)


def cues(recording):
    return [(round(event.onset, 6), event.label) for event in recording.events]


def held(*spans):
    codes = np.zeros(1000)
    for start, stop, code in spans:
        codes[start:stop] = code
    return codes


def test_biosig_gives_labels_units_events_and_segments(write):
    table = {
        "POS": np.array([101, 501, 601]),
        "TYP": np.array([769, 32766, 770]),
        "DUR": np.array([50, 0, 50]),
    }
    header = {
        "SampleRate": 100.0,
        "Label": np.array(["EEG:C3 ", "EEG:C4 ", "EOG:ch1"]),
        "PhysDim": ["mV"] * 3,
        "EVENT": table,
        "TRIG": np.array([1, 501]),
        "Classlabel": np.array([1, 2]),
    }
    recording = read_recording(write(s=DATA.T / 1000, HDR=header))
    np.testing.assert_allclose(recording.data, DATA[:2])
    assert (recording.channels, recording.left_out) == (("EEG:C3", "EEG:C4"), ("EOG:ch1",))
    assert recording.events == ((1, 0.5, "769"), (5, 0, "32766"), (6, 0.5, "770"))
    assert recording.gaps == ((5, 0, 500),)


def test_biosig_with_no_event_table_takes_its_trials_and_their_classes(write):
    header = {"SampleRate": 125.0, "TRIG": np.array([126, 501]), "Classlabel": np.array([2, np.nan])}
    assert cues(read_recording(write(signal=DATA.T, h=header))) == [(1, "2"), (4, "unknown")]


def bnci_run(samples, starts=NONE, classes=NONE, sfreq=250.0):
    return {"X": samples.T, "trial": starts, "y": classes, "fs": sfreq, "classes": CLASSES, "age": 22.0}


@pytest.mark.parametrize("generation", [level5, hdf5])
def test_bnci_runs_are_joined_with_a_gap_and_keep_their_trials(tmp_path, generation):
    runs = [bnci_run(DATA[:, :500]), bnci_run(DATA[:, 500:], np.array([1, 251]), np.array([2, 3]))]
    recording = read_recording(generation(tmp_path / "a.mat", {"data": runs}))
    np.testing.assert_array_equal(recording.read(490, 510), DATA[:, 490:510])
    assert (recording.sfreq, recording.gaps) == (250, ((2, 0, 500),))
    assert cues(recording) == [(2, "right hand"), (3, "feet")]


def test_bnci_four_class_set_gets_its_published_channels_and_one_cue_in_each_trial(write):
    run = bnci_run(eeg(25, 8000), np.arange(8) * 1000 + 1, np.arange(8) % 4 + 1)
    recording = read_recording(write(data=[bnci_run(eeg(25)), run]))
    assert (recording.channels.index("C3"), recording.left_out) == (7, ("EOG1", "EOG2", "EOG3"))
    assert cues(recording) == [(4 + 4 * trial + 2, CLASSES[trial % 4]) for trial in range(8)]
    assert find_trials(recording).sides[:2] == ("left", "right")


@pytest.mark.parametrize(
    ("sfreq", "n_channels", "classes"), [(512.0, 15, ["right hand", "feet"]), (250.0, 6, CLASSES[:2])]
)
def test_bnci_two_class_sets_have_their_cues_3_s_into_the_trial(write, sfreq, n_channels, classes):
    run = bnci_run(eeg(n_channels, 6000), np.array([1, 5 * sfreq + 1]), np.array([1, 2]), sfreq)
    assert cues(read_recording(write(data=[run | {"classes": classes}]))) == [
        (3, classes[0]),
        (8, classes[1]),
    ]


def test_berlin_list_of_runs_is_read_whole_with_no_invented_event(write):
    runs = [{"clab": NAMES, "fs": 200.0, "x": DATA.T + run, "T": 1000.0} for run in range(3)]
    recording = read_recording(write(cnt=runs))
    np.testing.assert_array_equal(recording.data, np.hstack([DATA + run for run in range(3)]))
    assert (recording.sfreq, list(recording.channels), recording.events) == (200, NAMES, ())
    marks = [{"time": 1005.0, "y": 1.0, "className": name} for name in "abc"]
    assert cues(read_recording(write(cnt=runs, mrk=marks))) == [(1, "a"), (6, "b"), (11, "c")]
    with pytest.raises(InputError, match="differ in their channels"):
        read_recording(write(cnt=[runs[0], runs[1] | {"clab": NAMES[::-1]}]))


@pytest.mark.parametrize(
    ("marks", "facts"),
    [
        ({"y": np.array([1, 2, np.nan]), "className": ["left", "foot"]}, {}),
        ({"y": np.array([-1, 1, np.nan])}, {"classes": ["left", "foot"]}),
        ({"y": np.array([[1, 0, 0], [0, 1, 0]]), "className": ["left", "foot"]}, {}),
    ],
    ids=["III IVa", "IV 1", "toolbox"],
)
def test_berlin_counts_are_tenths_of_a_microvolt(write, marks, facts):
    counts = np.round(DATA.T * 10).astype("i2")
    positions = {"pos": np.array([101, 401, 701])}
    recording = read_recording(
        write(cnt=counts, mrk=positions | marks, nfo={"fs": 100.0, "clab": NAMES} | facts)
    )
    np.testing.assert_allclose(recording.data, DATA, atol=0.051)
    assert (list(recording.channels), cues(recording)) == (NAMES, [(1, "left"), (4, "foot"), (7, "unknown")])


def test_idiap_has_a_class_for_every_sample(write):
    classes = held((0, 300, 7), (300, 700, 2), (700, 1000, 3))
    recording = read_recording(write(X=DATA.T, Y=classes, nfo={"fs": 100.0, "clab": NAMES}))
    assert cues(recording) == [(0, "7"), (3, "2"), (7, "3")]


def test_graz_trials_need_the_rate_and_are_kept_apart(write):
    trials = DATA.reshape(3, 4, 250).transpose(2, 0, 1)
    path = write(x_train=trials, y_train=np.array([1, 1, 2, 1]), x_test=trials, Copyright="Graz")
    with pytest.raises(InputError, match="--sfreq"):
        read_recording(path)
    recording = read_recording(path, sfreq=125)
    np.testing.assert_array_equal(recording.data, DATA)
    assert (cues(recording), len(recording.gaps)) == ([(0, "1"), (2, "1"), (4, "2"), (6, "1")], 3)
    assert recording.left_out == ("x_test",)


def test_gtec_trigger_gives_each_trial(write):
    recording = read_recording(write(y=DATA.T, trig=held((0, 200, 1), (256, 456, 1), (512, 712, -1)), fs=256))
    np.testing.assert_array_equal(recording.data, DATA)
    assert (recording.sfreq, cues(recording)) == (256, [(0, "1"), (1, "1"), (2, "-1")])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_fieldtrip_agrees_with_mne(write):
    path = write(data={"trial": [DATA], "time": [np.arange(1000) / 200], "label": NAMES})
    theirs = mne.io.read_raw_fieldtrip(path, mne.create_info(NAMES, 200, "eeg"))
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.data, theirs.get_data())
    assert (recording.sfreq, list(recording.channels)) == (200, NAMES)


def test_fieldtrip_cue_is_at_time_0_of_its_own_trial(write):
    times = [np.arange(-100 * before, 400) / 100 for before in (1, 2, 3)]
    trials = [DATA[:, : len(axis)] for axis in times]
    path = write(data={"trial": trials, "time": times, "label": NAMES, "trialinfo": np.array([1, 2, 1])})
    assert cues(read_recording(path)) == [(1, "1"), (7, "2"), (14, "1")]


@pytest.mark.parametrize(("n_removed", "gaps"), [(0, []), (1, [700])])
def test_fieldtrip_pieces_that_abut_have_no_gap(write, n_removed, gaps):
    firsts = np.arange(10) * 100 + 1 + n_removed * (np.arange(10) >= 7)
    pieces = {"trial": np.hsplit(DATA, 10), "sampleinfo": np.c_[firsts, firsts + 99]}
    recording = read_recording(write(data=pieces | {"fsample": 100.0, "label": NAMES}))
    np.testing.assert_array_equal(recording.data, DATA)
    assert [gap.sample for gap in recording.gaps] == gaps


def test_fieldtrip_trial_with_as_many_samples_as_channels_and_no_class(write):
    trials, times = [DATA[:, :3], DATA[:, 3:6]], [np.arange(3) / 100] * 2
    struct = {"trial": trials, "time": times, "label": NAMES, "trialinfo": np.array([1, np.nan])}
    recording = read_recording(write(data=struct))
    np.testing.assert_array_equal(recording.data, DATA[:, :6])
    assert cues(recording) == [(0, "1"), (0.03, "unknown")]


def test_fieldtrip_channel_has_its_own_unit(write):
    header = {"label": ["Status", "C4", "C3", "Cz"], "chanunit": ["boolean", "V", "uV", "mV"]}
    path = write(
        data={"trial": [DATA / [[1], [1e3], [1e6]]], "fsample": 100.0, "label": NAMES, "hdr": header}
    )
    np.testing.assert_allclose(read_recording(path).data, DATA)


@pytest.mark.parametrize("n_channels", [1, 3])
def test_fieldtrip_time_locked_trials(write, n_channels):
    trials = np.stack(np.hsplit(DATA[:n_channels], 4))
    struct = {"trial": trials, "time": np.arange(250) / 125 - 1, "label": NAMES[:n_channels]}
    struct |= {"dimord": "rpt_chan_time", "trialinfo": np.array([1, 2, 1, 2])}
    recording = read_recording(write(tl=struct))
    np.testing.assert_array_equal(recording.data, DATA[:n_channels])
    assert (recording.sfreq, list(recording.channels), len(recording.gaps)) == (125, NAMES[:n_channels], 3)
    assert cues(recording) == [(1, "1"), (3, "2"), (5, "1"), (7, "2")]


def gtec_struct(data):
    left = np.array([1, 0, 0, 1])
    return {
        "data": np.stack(np.vsplit(data.T, 4)),
        "samplingfrequency": 125.0,
        "numberchannels": 3.0,
        "pretrigger": 125.0,
        "channelname": NAMES,
        "attribute": np.array([0 * left, left, 1 - left], "u1"),
        "attributename": ["ARTIFACT", "LEFT", "RIGHT"],
    }


def test_gtec_trials_have_their_attributes_at_the_trigger(write):
    recording = read_recording(write(P_C_S=gtec_struct(DATA)))
    np.testing.assert_array_equal(recording.data, DATA)
    assert (recording.sfreq, list(recording.channels)) == (125, NAMES)
    assert cues(recording) == [(1, "LEFT"), (3, "RIGHT"), (5, "RIGHT"), (7, "LEFT")]


def test_labels_may_be_a_row_of_flags_for_each_class(write):
    path = write(s=gtec_struct(DATA))
    recording = read_recording(path, variables="s.data,labels=s.attribute", sfreq=125)
    assert cues(recording) == [(0, "2"), (2, "3"), (4, "3"), (6, "2")]
    with pytest.raises(InputError, match="name electrodes and not classes"):
        read_recording(path, variables="s.data,labels=s.channelname", sfreq=125)


def test_lone_matrix_is_read_like_a_table(write):
    recording = read_recording(write(y=np.vstack([np.arange(1000) / 256, DATA, held((256, 300, 2))])))
    np.testing.assert_array_equal(recording.data, DATA)
    assert (recording.sfreq, cues(recording)) == (256, [(1, "2")])


def test_usual_names_that_account_for_every_variable_need_no_option(write):
    struct = {"id": "A", "sampFreq": 200.0, "data": DATA.T, "marker": held((200, 400, 2)), "chnames": NAMES}
    recording = read_recording(path := write(o=struct, sensors=[{"maker": "A"}, {"maker": "B"}]))
    np.testing.assert_array_equal(recording.data, DATA)
    assert (recording.sfreq, list(recording.channels), cues(recording)) == (200, NAMES, [(1, "2")])
    assert find_recordings(path.parent) == [path]


@pytest.mark.parametrize(
    "other", [{"T": 1000.0}, {"events": np.array([3, 9])}, {"label": NAMES}, {"filtered": DATA}], ids=min
)
def test_unknown_layout_lists_its_variables_and_suggests_no_reading(write, other):
    with pytest.raises(InputError, match=r"o\.fs \(200\), o\.eeg \(3×1000 numbers\).*--variables") as refusal:
        read_recording(write(o={"fs": 200.0, "eeg": DATA} | other))
    assert "=o." not in str(refusal.value)


def test_list_of_runs_is_never_cut_down_to_its_first(write):
    runs = [{"eeg": DATA, "fs": 100.0}] * 3
    assert read_recording(write(runs=runs)).n_samples == 3000
    with pytest.raises(InputError, match=r"runs\.eeg \(3 cells; the first: 3×1000 numbers\)"):
        read_recording(write(runs=runs, age=30.0))
    with pytest.raises(InputError, match="differ in their rate"):
        read_recording(write(runs=[*runs, {"eeg": DATA, "fs": 200.0}]))


def test_variables_take_one_run_or_all_and_events_as_sample_numbers(write):
    run = {"eeg": DATA, "at": np.array([101, 301]), "what": ["left", "right"]}
    path = write(runs=[run, run], rate=100.0)
    every = read_recording(path, variables="runs.eeg,sfreq=rate,events=runs.at,labels=runs.what")
    assert cues(every) == [(1, "left"), (3, "right"), (11, "left"), (13, "right")]
    assert read_recording(path, variables=["data=runs{2}.eeg"], sfreq=100).n_samples == 1000


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("dta=a", "Did you mean 'data'"),
        ("data=c", "no readable variable 'c'"),
        ("sfreq=b", "name an array of samples"),
        ("a,sfreq=b", "sfreq names 2 numbers"),
        ("a,events=b", "the events' sample numbers"),
        ("a,labels=b", "neither a class for each trial"),
        ("cube", "axes cannot be told apart"),
        ("cube,axes=channels-samples", "the words trials, samples, channels"),
        ("cube,labels=b,axes=trials-channels-samples", "9 trials but 2 labels"),
    ],
)
def test_variables_that_do_not_fit_are_refused(write, option, message):
    with pytest.raises(InputError, match=message):
        read_recording(
            write(a=DATA, b=np.array([0.5, 2]), cube=np.ones((9, 3, 200))), variables=option, sfreq=100
        )


def test_event_outside_its_run_does_not_land_in_the_next(write):
    recording, warnings = read_noting(write(data=[bnci_run(DATA, np.array([1500]), np.array([1]))] * 2))
    assert recording.events == ()
    assert "2 events outside" in warnings


SHORT = DATA[:, :120]
TABLE = {"POS": np.array([3, 9]), "TYP": np.array([769, 32766]), "DUR": np.array([1, 1]), "SampleRate": 50.0}
EVERY_LAYOUT = [
    {"s": SHORT.T, "h": {"SampleRate": 50.0, "Label": NAMES, "EVENT": TABLE, "TRIG": 3, "PhysDimCode": 4275}},
    {"data": [bnci_run(SHORT, np.array([5]), np.array([1]))] * 2},
    {"cnt": SHORT.T, "mrk": {"time": 20, "y": 1, "className": ["a"]}, "nfo": {"fs": 50.0, "clab": NAMES}},
    {"X": SHORT.T, "Y": SHORT[0] > 40, "nfo": {"fs": 50.0, "clab": NAMES}},
    {"x_train": SHORT.reshape(3, 2, 60), "y_train": np.array([1, 2]), "clab": NAMES, "fs": 50.0},
    {"y": SHORT.T, "trig": SHORT[0] > 40, "fs": 50.0},
    {"d": {"trial": [SHORT] * 2, "time": [np.arange(120) / 50] * 2, "label": NAMES, "trialinfo": np.ones(2)}},
    {"P_C_S": gtec_struct(SHORT)},
    {"cnt": [{"x": SHORT.T, "fs": 50.0, "clab": NAMES}] * 2, "mrk": [{"pos": 3, "y": 1}] * 2},
    {"trial": SHORT.reshape(2, 3, 60), "time": np.arange(60) / 50, "label": NAMES, "dimord": "rpt_chan_time"}
    | {"sampleinfo": np.ones((2, 2)), "hdr": {"label": NAMES, "chanunit": ["uV"] * 3}},
    {"x": [SHORT] * 2, "y": np.array([1, 1]), "fs": 50.0, "chan": NAMES},
    {"data": SHORT.reshape(3, 60, 2), "nbchan": 3, "srate": 50, "trials": 2, "pnts": 60},
    {"data": SHORT, "nbchan": 3, "srate": 50, "chanlocs": [{"labels": "C3"}] * 3, "event": {"latency": 3}},
    {"data": SHORT, "fs": 50.0, "chan": NAMES, "pos": np.array([3, 9]), "y": ["a", "b"]},
]
ODD_VALUES = [None, "x", "", [], {}, [None, "x"], [{}], [SHORT, SHORT[:2]], NONE, SHORT, np.ones((2, 2, 2))]
ODD_VALUES += [
    np.array(value) for value in (0, -1, 1e300, np.nan, np.inf, [0, 0], [np.inf, np.nan], [1e300, 1])
]


def with_each_value_replaced(value):
    yield from ODD_VALUES
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        for other in with_each_value_replaced(value[key]):
            changed = value.copy()
            changed[key] = other
            yield changed


@pytest.mark.parametrize("layout", EVERY_LAYOUT, ids=lambda layout: "-".join(layout))
def test_any_value_of_the_wrong_kind_gives_a_recording_or_a_message(write, monkeypatch, layout):
    path = write(**layout)
    options = {"variables": "data,sfreq=fs,channels=chan,events=pos,labels=y"} if "pos" in layout else {}
    assert assert_sound_or_refused(path, None, **options)
    for variables in with_each_value_replaced(matlab.load(path)):
        if isinstance(variables, dict):
            monkeypatch.setattr(matlab, "load", lambda _, variables=variables: variables)
            assert_sound_or_refused(path, None, **options)


def test_command_takes_the_variables(write, capsys):
    info.command(write(eeg=DATA, rate=200.0, other=DATA), as_json=True, variables="eeg,sfreq=rate")
    assert json.loads(capsys.readouterr().out)["duration"] == 5


def test_file_of_classes_is_no_recording(write):
    with pytest.raises(InputError, match=r"no array of samples, only classlabel \(288 numbers\)"):
        read_recording(write(classlabel=np.arange(288) % 4 + 1))
