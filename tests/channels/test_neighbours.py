import mne
import numpy as np
import pytest

from rtcx import Config
from rtcx.channels.montage import MOTOR22
from rtcx.channels.neighbours import Neighbourhood
from rtcx.channels.sphere import site_position

OPENBCI = "C3 C4 Cz FC1 FC2 FC5 FC6 CP1 CP2 CP5 CP6"
TEN_TWENTY = "Fp1 Fp2 F3 F4 F7 F8 T3 T4 C3 C4 T5 T6 P3 P4 O1 O2 Fz Cz Pz A2-A1"


def reference(labels, centre="C3", bad=()):
    around = Neighbourhood(labels.index(centre), labels)
    return {labels[index] for index in around.reference(~np.isin(labels, bad))}


def test_every_site_lies_where_mne_puts_it():
    places = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    assert len(places) > 300
    for name, place in places.items():
        np.testing.assert_allclose(
            site_position(name), place / np.linalg.norm(place), atol=1e-3, err_msg=name
        )


@pytest.mark.parametrize("name", ["", "A1", "M2", "ch3", "C0", "C11", "O5", "Czh", "X3"])
def test_other_names_have_no_position(name):
    assert site_position(name) is None


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (MOTOR22, "FC3 CP3 C1 C5"),
        (Config.load("daisy16").montage, "FC3 CP3 C1 C5"),
        (Config.load("cyton8").montage, "FC3 CP3 Cz CPz"),
        (OPENBCI.split(), "FC1 FC5 CP1 CP5"),
        (TEN_TWENTY.split(), "F3 P3 T3 Cz"),
        (["C3", "ch2", "C4"], "C4"),
        (["C3"], ""),
    ],
)
def test_the_neighbours_of_c3(labels, expected):
    assert reference(labels) == set(expected.split())


def test_a_tie_is_settled_alike_in_any_order_of_the_channels():
    labels = Config.load("cyton16").source.channels
    assert reference(labels) == reference(labels[::-1])


def test_a_bad_neighbour_gives_way_to_the_next_nearest():
    assert reference(OPENBCI.split(), bad=["FC1"]) == {"Cz", "FC5", "CP1", "CP5"}


def test_a_channel_with_no_position_gets_the_mean_of_all_the_others():
    assert reference(list("abcdefg"), "a", bad=["g"]) == set("bcdef")
