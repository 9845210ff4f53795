"""BioSemi's sockets are no sites, however they are asked for."""

import edfio
import mne
import numpy as np
import pytest

from rtcx import Config, Engine, InputError, read_recording
from rtcx.channels import biosemi
from rtcx.channels.montage import MOTOR22, choose_channels, match_montage
from tests.commands import rtcx

SOCKETS = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]


def directions(cap):
    positions = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    return {name: position / np.linalg.norm(position) for name, position in positions.items()}


@pytest.mark.parametrize("cap", ["biosemi16", "biosemi32", "biosemi64"])
def test_a_small_cap_has_its_sites_in_mnes_order(cap):
    assert list(biosemi.CAPS[cap].items()) == list(zip(directions(cap), SOCKETS, strict=False))


@pytest.mark.parametrize("cap", ["biosemi128", "biosemi160", "biosemi256"])
def test_a_large_cap_gives_each_site_its_nearest_socket(cap):
    sites, sockets = directions("biosemi64"), directions(cap)
    for site, socket in biosemi.CAPS[cap].items():
        cosine = sockets[socket] @ sites[site]
        assert cosine == pytest.approx(np.max(np.array(list(sockets.values())) @ sites[site]))
        assert site not in MOTOR22 or cosine > np.cos(np.radians(9))


@pytest.mark.parametrize("montage", ["motor22", "all", ["C3", "C4"]])
def test_no_montage_takes_a_socket_for_a_site(montage):
    assert not {"C3", "C4"} & set(match_montage(montage, SOCKETS))


def test_sockets_can_be_asked_for_as_sockets_but_not_as_sites():
    assert match_montage(["D19", "C3"], SOCKETS) == {"D19": 114, "socket C3": 66}
    assert choose_channels(["D19", "C3"], SOCKETS) == [(114, "D19"), (66, "socket C3")]
    assert choose_channels(["C3=D19", "C4=B22"], SOCKETS) == [(114, "C3"), (53, "C4")]
    with pytest.raises(InputError, match="by socket"):
        choose_channels(["C3", "C4"], SOCKETS)
    with pytest.raises(InputError, match="lack sockets"):
        choose_channels(["biosemi256"], SOCKETS)


def test_sites_beside_ears_and_analog_pins_stay_sites():
    labels = [*MOTOR22, "A1", "A2", "A5", "A6", "A7", "D11", "D12", *(f"F{n}" for n in range(1, 11))]
    assert tuple(match_montage("motor22", labels)) == MOTOR22


def test_a_file_of_sockets_asks_for_its_cap(tmp_path):
    samples = np.random.default_rng(0).normal(0, 20, (128, 640))
    signals = [
        edfio.EdfSignal(row, 128, label=label, physical_dimension="uV")
        for row, label in zip(samples, SOCKETS, strict=True)
    ]
    edfio.Edf(signals).write(path := tmp_path / "cap.edf")
    assert read_recording(path).channels == tuple(SOCKETS)
    with pytest.raises(InputError, match="--channels biosemi128"):
        Engine(Config(), 128, SOCKETS)
    assert "--channels biosemi128" in rtcx("info", path).stdout
    mapped = read_recording(path, channels=["biosemi128"])
    np.testing.assert_allclose(
        mapped.data[mapped.channels.index("C4")], samples[SOCKETS.index("B22")], atol=0.01
    )
