import pytest

from rtcx.channels.montage import (
    are_unlabelled,
    choose_channels,
    electrode,
    head_positions,
    looks_auxiliary,
    match_montage,
)
from rtcx.errors import InputError


def test_a_site_is_found_in_its_usual_spellings():
    spellings = ["c3", "C3..", "EEG C3-Ref", "EEG.C3", "EEG:C3", "C3-A2", "RAW_C3", "C3 (µV)", "C3_µV"]
    assert {electrode(label) for label in spellings} == {"C3"}
    assert [electrode(label) for label in ("T5", "FP1", "fcz.")] == ["P7", "Fp1", "FCz"]


def test_bipolar_pairs_and_columns_about_a_site_are_not_that_site():
    assert {electrode(label) for label in ("C3-P3", "CQ.C3", "Alpha_TP9", "EXG Channel 3", "ch3")} == {None}


def test_a_common_reference_is_told_from_a_bipolar_chain():
    referred = ["EEG C3-Pz", "EEG C4-Pz", "EEG A1-Pz", "EEG X1:ECG-Pz", "Trigger"]
    assert match_montage("motor22", referred) == {"C3": 0, "C4": 1}
    assert list(head_positions(referred[:2])) == referred[:2]
    for chain in ("F3-C3 C3-P3 P3-O1 T5-O1", "T3-C3 C3-Cz Cz-C4 C4-T4", "C3-P3"):
        assert match_montage("motor22", chain.split()) == {}


def test_other_sensors_are_told_from_eeg():
    assert all(map(looks_auxiliary, ["VEOGu", "ECG II", "STI 014", "Accelerometer_X", "Right AUX", "CQ_AF3"]))
    assert not any(map(looks_auxiliary, ["EEG Fpz-Cz", "EXG1", "E12", "Temporal left", "T3"]))


def test_numbered_labels_are_no_labels():
    assert are_unlabelled(["ch1", "EXG Channel 2", "EEG 003", ""])
    assert not are_unlabelled(["ch1", "C3"])


def test_a_site_that_two_channels_claim_is_never_guessed():
    assert match_montage(["C4", "C3", "Oz"], ["c3", "ECG", "C4.."]) == {"C4": 2, "C3": 0}
    with pytest.raises(InputError, match="--channels C3=1"):
        match_montage("motor22", ["C3", "EEG C3"])


@pytest.mark.parametrize("choice", [["C3", "C4"], ["C3=4"], ["C3=0"], ["C3=1", "C4"]])
def test_a_choice_that_does_not_fit_the_source_is_refused(choice):
    with pytest.raises(InputError, match="--channels"):
        choose_channels(choice, ["ch1", "ch2", "ch3"])


def test_positions_have_the_nose_up_and_odd_numbers_on_the_left():
    positions = head_positions(["C3..", "Fz", "ch1"])
    assert list(positions) == ["C3..", "Fz"]
    assert positions["C3.."][0] < -0.3 < 0.3 < positions["Fz"][1]
