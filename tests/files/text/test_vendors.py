import numpy as np
import pytest

from rtcx.channels.montage import are_unlabelled, electrode
from rtcx.errors import InputError
from rtcx.files.read import read_recording
from tests.files import samples
from tests.files.samples import UNIX_S, bursts, eeg, read_noting, saved, table

CYTON = eeg(8, 1000, offset=30_000)
MUSE = eeg(4, 1500, offset=800)


@pytest.fixture
def write(tmp_path):
    return lambda text: saved(tmp_path / "run.csv", text)


def paused(stamps, sample, seconds):
    return stamps + seconds * (np.arange(len(stamps)) >= sample)


def test_openbci_with_repeated_names_bursts_a_pause_and_a_marker(write):
    recording = read_recording(
        write(samples.openbci(CYTON, paused(bursts(1000, 250), 500, 7), marker_at=750))
    )
    np.testing.assert_array_equal(recording.data, CYTON)
    assert (recording.sfreq, are_unlabelled(recording.channels)) == (250, True)
    np.testing.assert_allclose(recording.gaps, [(2, 7, 500)], atol=0.002)
    assert recording.events == ((pytest.approx(10, abs=0.002), 0, "7"),)


def test_openbci_railed_channels_are_kept_and_named(write):
    data = CYTON.copy()
    data[[1, 6]] = [[187500.02], [-187500.02]]
    recording, warnings = read_noting(write(samples.openbci(data, bursts(1000, 250))))
    np.testing.assert_array_equal(recording.data, data)
    assert warnings.endswith("(poor contact): 2, 7.")


@pytest.mark.parametrize("lost", [3, 30, 100])
def test_openbci_cut_last_row_is_dropped(write, lost):
    recording, warnings = read_noting(write(samples.openbci(CYTON, bursts(1000, 250))[:-lost]))
    np.testing.assert_array_equal(recording.data, CYTON[:, :-1])
    assert "cut short inside its last row" in warnings


def test_openbci_rate_that_its_timestamps_contradict_is_reported(write):
    assert "timestamps show 12" in read_noting(write(samples.openbci(CYTON, bursts(1000, 125, 5))))[1]


def test_early_openbci_has_only_clock_times_which_pass_midnight(write):
    seconds = (86_398 + np.arange(1000) / 250) % 86_400
    clock = [f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{s % 60:06.3f}" for s in seconds]
    rows = ([n % 256, *CYTON[:, n], 0.0, 0.4, 0.0, clock[n]] for n in range(1000))
    recording = read_recording(
        write("%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n" + table(rows, ", "))
    )
    np.testing.assert_array_equal(recording.data, CYTON)
    assert recording.gaps == ()


def test_sd_card_needs_the_rate_and_shows_losses_by_its_counter(write):
    counts = np.round(eeg(8) * 45).astype(int)
    kept = [*range(400), *range(450, 1000)]
    rows = (
        [
            f"{n % 256:02X}",
            *(f"{count & 0xFFFFFF:06X}" for count in counts[:, n]),
            *["FFF0"] * 3 * (n % 10 == 0),
        ]
        for n in kept
    )
    path = write(f"%STOP AT\n00001A2B\n{table(rows)}%Total time mS:\n000493E0\n" + "\0" * 600)
    with pytest.raises(InputError, match=r"--sfreq.*250 Hz"):
        read_recording(path)
    recording = read_recording(path, sfreq=250)
    np.testing.assert_allclose(recording.data, counts[:, kept] * 0.02235174, rtol=1e-6)
    assert recording.gaps == ((1.6, 0.2, 400),)


@pytest.mark.parametrize(
    ("width", "n_eeg", "step", "sfreq"),
    [(24, 8, 1, 250), (32, 16, 2, 125), (15, 4, 1, 200), (32, 16, 1, 250)],
)
def test_brainflow_board_is_known_by_its_columns(write, width, n_eeg, step, sfreq):
    rows = samples.brainflow(eeg(n_eeg), bursts(1000, sfreq, 5), width, step, marker_at=sfreq)
    recording = read_recording(write(samples.as_brainflow_text(rows)))
    np.testing.assert_array_equal(recording.data, eeg(n_eeg))
    assert (recording.sfreq, recording.gaps, recording.events) == (sfreq, (), ((1.0, 0.0, "3"),))


def test_a_few_lost_packets_are_reported_but_joined_as_in_a_live_run(write):
    rows = np.delete(samples.brainflow(CYTON, bursts(1000, 250)), [300, 301], axis=0)
    recording, warnings = read_noting(write(samples.as_brainflow_text(rows)))
    assert recording.gaps == ()
    assert "lacks 0.008 s of samples in 1 place" in warnings


def test_unknown_brainflow_board_needs_its_columns_named(write):
    path = write(samples.as_brainflow_text(samples.brainflow(eeg(4), bursts(1000, 250, 5), width=19)))
    with pytest.raises(InputError, match="--channels"):
        read_recording(path)
    np.testing.assert_array_equal(read_recording(path, channels=["C3=2", "C4=3"]).data, eeg(4)[:2])


def test_muse_lsl_is_256_hz_despite_rounding_and_keeps_a_gap_of_minutes(write):
    recording = read_recording(
        write(samples.muse_lsl(MUSE, paused(UNIX_S + np.arange(1500) / 256, 512, 180)))
    )
    np.testing.assert_array_equal(recording.data, MUSE)
    assert (recording.sfreq, recording.channels) == (256, samples.MUSE)
    np.testing.assert_allclose(recording.gaps, [(2, 180, 512)], atol=0.002)


@pytest.mark.parametrize("sfreq", [220, 256])
def test_mind_monitor_gives_raw_columns_and_takes_event_rows_as_events(write, sfreq):
    recording = read_recording(write(samples.mind_monitor(MUSE, paused(bursts(1500, sfreq, 12), 600, 120))))
    np.testing.assert_array_equal(recording.data, MUSE)
    assert (recording.sfreq, tuple(map(electrode, recording.channels))) == (sfreq, samples.MUSE)
    assert [gap.sample for gap in recording.gaps] == [600]
    assert recording.events[1] == (40 / sfreq, 0.0, "/muse/elements/blink")


def test_emotiv_gives_only_its_electrodes(write):
    recording = read_recording(write(samples.emotiv(eeg(offset=4200), marker_at=64)))
    np.testing.assert_array_equal(recording.data, eeg(offset=4200))
    assert (recording.sfreq, recording.channels) == (128, ("EEG.AF3", "EEG.F7", "EEG.FC5"))
    assert recording.events == ((0.5, 0.0, "22"),)


def test_openvibe_events_joined_by_colons_each_keep_their_date(write):
    recording = read_recording(write(samples.openvibe(eeg())))
    np.testing.assert_array_equal(recording.data, eeg())
    assert recording.sfreq == 512
    assert recording.events == ((0.125, 0, "768"), (pytest.approx(0.13), 1.25, "769"), (0.25, 0, "770"))


def test_older_openvibe_states_its_rate_in_the_first_row(write):
    rows = ([f"{n / 512:e}", *row, *[512] * (n == 0)] for n, row in enumerate(eeg().T))
    recording = read_recording(write("Time (s);C3;Cz;C4;Sampling Rate\n" + table(rows, ";")))
    np.testing.assert_array_equal(recording.data, eeg())
    assert (recording.sfreq, recording.format) == (512, "OpenViBE CSV")


def test_timestamps_that_a_spreadsheet_has_rounded_away_are_not_used(write):
    recording, warnings = read_noting(write(samples.muse_lsl(MUSE, np.full(1500, 1.7e9))))
    assert (recording.sfreq, recording.gaps) == (256, ())
    assert "too coarse" in warnings


@pytest.mark.parametrize("comments", ["%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n", ""])
def test_half_second_bursts_that_end_anywhere_are_no_gap_and_still_show_the_rate(write, comments):
    text = samples.openbci(eeg(4, 12_010), bursts(12_010, 250, 120), comments)
    fractions = []
    recording = read_recording(write(text), progress=fractions.append)
    assert (recording.sfreq, recording.gaps) == (250, ())
    assert fractions == [pytest.approx(0.68, abs=0.03)]


def test_older_emotiv_has_its_names_in_the_first_line(write):
    title = "title:a, sampling:128, id:x, labels:COUNTER INTERPOLATED AF3 F7 F3 GYROX , chan:6, v:1\n"
    rows = ([n % 129, 0, *row, 1600] for n, row in enumerate(eeg().T))
    recording = read_recording(write(title + table(rows)))
    np.testing.assert_array_equal(recording.data, eeg())
    assert (recording.sfreq, recording.channels) == (128, ("AF3", "F7", "F3"))


@pytest.mark.parametrize(("n_eeg", "step"), [(8, 1), (16, 2)])
@pytest.mark.parametrize("is_digital", [True, False])
def test_a_cytons_digital_pin_gives_events_and_its_analogue_input_does_not(write, n_eeg, step, is_digital):
    sfreq = 250 // step
    rows = samples.brainflow(eeg(n_eeg), bursts(1000, sfreq, 5), n_eeg + 16, step)
    rows[:, n_eeg + 4], rows[:, n_eeg + 6] = 0xC1, 0 if is_digital else 77
    for second in (1, 3):
        rows[second * sfreq : second * sfreq + 40, n_eeg + 8] = 1
    recording = read_recording(write(samples.as_brainflow_text(rows)))
    np.testing.assert_array_equal(recording.data, eeg(n_eeg))
    assert recording.events == (((1, 0, "1"), (3, 0, "1")) if is_digital else ())


@pytest.mark.parametrize("first_number", [0, 1, 101])
def test_a_ganglions_counter_shows_each_lost_packet_once(write, first_number):
    lost = {150: 1, 299: 2, 450: 3, 600: 3, 750: 3, 900: 3, 1100: 230}
    packets = np.delete(np.arange(1600), [at + n for at, count in lost.items() for n in range(count)])
    taken = np.ravel([2 * packets, 2 * packets + 1], order="F")
    data = eeg(4, len(taken))
    rows = zip(taken // 2 % 100 + first_number, *data, np.round(bursts(3200, 200, 2)[taken], 3), strict=True)
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(4)), "Timestamp"]
    path = write("%OpenBCI Raw EXG Data\n%Sample Rate = 200 Hz\n" + table([names, *rows]))
    recording, _ = read_noting(path)
    np.testing.assert_array_equal(recording.data, data)
    expected = [(at / 100, count / 100) for at, count in lost.items()]
    np.testing.assert_allclose([gap[:2] for gap in recording.gaps], expected, atol=0.006)
