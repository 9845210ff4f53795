import re

import numpy as np
import pytest

from rtcx.errors import InputError
from rtcx.files.read import read_recording
from tests.files import samples
from tests.files.samples import UNIX_S, bursts, eeg, read_noting, saved, table

DATA = eeg(3, 300)
CLEAN = {
    "plain": samples.plain(DATA),
    "OpenBCI": samples.openbci(eeg(8, 120), bursts(120, 250, 5), marker_at=50),
    "Mind Monitor": samples.mind_monitor(eeg(4, 300), UNIX_S + np.arange(300) / 256),
    "Emotiv": samples.emotiv(eeg(3, 120)),
    "OpenViBE": samples.openvibe(DATA),
}


def with_decimal_commas(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


SAVED_AS = {
    "UTF-8 with a mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "old Mac": lambda text: text.replace("\n", "\r").rstrip(),
    "German Excel": lambda text: ("Übung 1;;\n;;\n" + with_decimal_commas(text) + ";;\n").encode("cp1252"),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "blank rows": lambda text: "sep=,\n" + text.replace("\n", ",\n \n"),
    "typographic minus": lambda text: text.replace(",-", ",−"),
}


@pytest.fixture
def write(tmp_path):
    return lambda text: saved(tmp_path / "run.csv", text)


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("name", CLEAN)
def test_text_gives_the_same_result_however_it_was_saved(write, name, way):
    clean = read_recording(write(CLEAN[name]))
    other = read_recording(write(SAVED_AS[way](CLEAN[name])))
    np.testing.assert_array_equal(other.data, clean.data)
    for fact in ("format", "sfreq", "channels", "events", "gaps"):
        assert getattr(other, fact) == getattr(clean, fact)


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "   ", ", ", "|"])
def test_bare_numbers_take_any_separator_and_get_numbered_labels(write, separator):
    text = table(DATA.T, separator)
    for spelt in (text, text.replace(".", ",")) if "," not in separator else (text,):
        recording = read_recording(write(spelt), sfreq=250)
        np.testing.assert_array_equal(recording.data, DATA)
        assert recording.channels == ("ch1", "ch2", "ch3")


def test_one_column_with_decimal_commas_is_not_two_channels(write):
    recording = read_recording(write(table(DATA[:1].T).replace(".", ",")), sfreq=250)
    np.testing.assert_array_equal(recording.data, DATA[:1])


def test_lines_that_are_one_number_or_two_are_settled_by_channels(write):
    path = write("12,5\n31,25\n40,75\n")
    with pytest.raises(InputError, match=r"decimal comma, or two.*--channels"):
        read_recording(path, sfreq=250)
    assert read_recording(path, sfreq=250, channels=["C3"]).data.tolist() == [[12.5, 31.25, 40.75]]
    assert read_recording(path, sfreq=250, channels=["C3", "C4"]).data.tolist() == [[12, 31, 40], [5, 25, 75]]


def test_thousands_separators_are_read_where_certain_and_refused_where_not(write):
    recording = read_recording(write("C3;C4\n1.234,5;7,25\n1.200,25;-1 003,5\n"), sfreq=250)
    assert recording.data.tolist() == [[1234.5, 1200.25], [7.25, -1003.5]]
    with pytest.raises(InputError, match=r"'1\.004' could have decimals or a thousands separator"):
        read_recording(write("C3;C4\n" + "998;7\n" * 9 + "1.004;9\n"), sfreq=250)


@pytest.mark.parametrize(
    ("name", "scale", "start"),
    [("time", 1, 0), ("Time (ms)", 1e3, 0), ("t_us", 1e6, 5), ("timestamp", 1e3, UNIX_S), (None, 1, 0)],
)
@pytest.mark.parametrize("sfreq", [173.61, 256])
def test_time_column_gives_the_rate_and_the_gaps(write, name, scale, start, sfreq):
    seconds = start + np.arange(300) / sfreq + 4 * (np.arange(300) >= 100)
    header = f"{name},C3,Cz,C4\n" if name else ""
    recording = read_recording(write(header + table(zip(np.round(seconds * scale, 6), *DATA, strict=True))))
    np.testing.assert_array_equal(recording.data, DATA)
    assert recording.sfreq == pytest.approx(sfreq, abs=1e-9)
    np.testing.assert_allclose(recording.gaps, [(100 / sfreq, 4, 100)], atol=1e-4)


@pytest.mark.parametrize("step", [1, 4])
def test_time_in_no_stated_unit_needs_the_rate(write, step):
    path = write("time,C3,Cz,C4\n" + table(zip(range(0, 300 * step, step), *DATA, strict=True)))
    with pytest.raises(InputError, match=r"milliseconds.*--sfreq"):
        read_recording(path)
    assert read_recording(path, sfreq=250).gaps == ()


@pytest.mark.parametrize(
    "header", [",C3,Cz,C4", "C3,Cz,C4", "sample,a,b,c", ",0,1,2", "# n,C3,Cz,C4", "Subject,7\nAge,31", ""]
)
def test_row_numbers_are_not_eeg_under_any_header(write, header):
    recording = read_recording(write(f"{header}\n" + table(zip(range(300), *DATA, strict=True))), sfreq=250)
    np.testing.assert_array_equal(recording.data, DATA)


def test_rate_in_a_title_units_in_the_header_and_a_column_of_labels(write):
    labels = ["left" if 50 <= n < 100 else "" for n in range(300)]
    rows = table(zip(*(DATA / [[1e6], [1e3], [1]]), np.ones(300), labels, strict=True))
    for header in ("C3 (V),Cz [mV],C4_uV,weight,label", "C3,Cz,C4,weight,label\nV,mV,µV,kg,"):
        recording = read_recording(write(f"Sampling rate: 500 Hz\n{header}\n{rows}"))
        np.testing.assert_allclose(recording.data, DATA)
        assert (recording.sfreq, recording.events) == (500, ((0.1, 0.0, "left"),))
        assert tuple(label[:2] for label in recording.channels) == ("C3", "Cz", "C4")


@pytest.mark.parametrize(("unit", "scale"), [("V", 1e6), ("mV", 1e3)])
def test_values_too_small_for_microvolts_name_the_unit_to_give(write, unit, scale):
    path = write(samples.plain(DATA / scale))
    assert f"With --unit {unit} " in read_noting(path)[1]
    np.testing.assert_allclose(read_recording(path, unit=unit).data, DATA)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "inf", "1. Mai"])
def test_cell_with_no_number_is_nan_and_its_line_is_named(write, cell):
    lines = CLEAN["plain"].split("\n")
    lines[11] = f"0.04,1,{cell},3"
    recording, warnings = read_noting(write("\n".join(lines)))
    assert np.argwhere(np.isnan(recording.data)).tolist() == [[1, 10]]
    assert "line 12" in warnings


def test_files_joined_end_to_end_have_a_gap_between_them(write):
    recording, _ = read_noting(write(2 * ("C3,Cz,C4\n" + table(DATA.T))), sfreq=250)
    assert (recording.n_samples, recording.gaps) == (600, ((1.2, 0.0, 300),))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("time,C3,C4\n", "no rows of numbers"),
        ("Dear reader,\nthis is a letter.\n", "not a recording"),
        (bytes(range(256)) * 9, "not a recording"),
        (b"PK\x03\x04workbook", "Save the sheet as CSV"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("time,AccX,AccY\n0,1.5,2\n0.01,1.2,3\n0.02,1,3\n", "no EEG, only time, AccX, AccY"),
        ("C3,C4\n" + "1.5,2\n1.5,x\n" * 20, "such as line 3"),
        (table([DATA[0], DATA[1, :-9]]), "rows seem to be the channels"),
        (table(DATA[:, :70].repeat(20, axis=0)), "rows must be the channels"),
    ],
    ids=range(11),
)
def test_file_with_no_usable_eeg_says_why(write, content, message):
    with pytest.raises(InputError, match=f"run.csv: .*{message}"):
        read_recording(write(content), sfreq=100)


def test_jump_in_the_sample_numbers_is_a_gap(write):
    numbers = [*range(100), *range(600, 800)]
    recording = read_recording(write("n,C3,Cz,C4\n" + table(zip(numbers, *DATA, strict=True))), sfreq=250)
    assert recording.gaps == ((0.4, 2.0, 100),)


def test_a_spreadsheets_row_of_units_and_row_of_totals_are_no_samples(write):
    text = CLEAN["plain"].replace("C4\n", "C4\n-,-,-,-\n") + "Total,10.5,20.5,30.5\n"
    recording, warnings = read_noting(write(text))
    np.testing.assert_array_equal(recording.data, DATA)
    assert "'Total'" in warnings


def test_last_number_is_known_to_be_cut_where_all_others_have_as_many_decimals(write):
    text = table([f"{value:.3f}" for value in row] for row in DATA.T)
    assert read_recording(write(text[:-1]), sfreq=250).n_samples == 300
    assert [read_noting(write(text[:-lost]), sfreq=250)[0].n_samples for lost in range(2, 9)] == [299] * 7


def test_epochs_whose_time_starts_again_are_kept_apart(write):
    text = "time,C3\n" + table((n % 100 / 250, value) for n, value in enumerate(DATA[0]))
    recording, _ = read_noting(write(text))
    assert (recording.sfreq, [gap.sample for gap in recording.gaps]) == (250, [100, 200])


@pytest.mark.parametrize("dead", ["0", "NaN"])
def test_a_long_dead_start_hides_neither_a_channel_nor_the_decimal_mark(write, dead):
    text = f"{dead};{dead};{dead}\n" * 700 + with_decimal_commas(table(DATA.T))
    np.testing.assert_array_equal(read_noting(write(text), sfreq=250)[0].data[:, 700:], DATA)


def with_markers(cells, at):
    rows = [[n / 250, *row] for n, row in enumerate(DATA.T)]
    header = ["time", "C3", "Cz", "C4"]
    marked = [[*row[:at], cells.get(n, ""), *row[at:]] for n, row in enumerate(rows)]
    return table([[*header[:at], "marker", *header[at:]], *marked])


@pytest.mark.parametrize("at", [0, 2, 4])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_quoted_line_break_stays_in_its_cell(write, at, line_end):
    cells = {50: '"left\nhand"', 100: '"block 2,\ntrial ""3"" of 10\n4"', 299: '"end\n"'}
    recording = read_recording(write(with_markers(cells, at).replace("\n", line_end).encode()))
    np.testing.assert_array_equal(recording.data, DATA)
    assert [(round(onset * 250), label) for onset, _, label in recording.events] == [
        (50, "left hand"),
        (100, 'block 2, trial "3" of 10 4'),
        (299, "end"),
    ]


@pytest.mark.parametrize("cells", [{50: '"', 51: '"'}, {50: '"left', 55: '"right'}, {50: '5"', 51: '6"'}])
def test_stray_quotes_swallow_no_rows(write, cells):
    np.testing.assert_array_equal(read_recording(write(with_markers(cells, 4))).data, DATA)


def test_a_header_may_have_its_units_on_a_second_line_of_each_cell(write):
    recording = read_recording(write('"C3\n(mV)","Cz\n(mV)","C4\n(mV)"\n' + table(DATA.T / 1000)), sfreq=250)
    np.testing.assert_allclose(recording.data, DATA)


@pytest.mark.parametrize("corner", [(), ("trial",), ("",)])
@pytest.mark.parametrize("data", [DATA, DATA.astype(int)], ids=["decimals", "whole numbers"])
@pytest.mark.parametrize(("name", "labels"), [("way", ("up", "down")), ("target", ("1", "2"))])
def test_header_may_number_its_channels_and_name_its_other_columns(write, corner, data, name, labels):
    first = {(): lambda n: (), ("trial",): lambda n: (n // 150,), ("",): lambda n: (n,)}[corner]
    rows = [(*first(n), *row, labels[n // 150]) for n, row in enumerate(data.T)]
    recording = read_recording(write(table([(*corner, 1, 2, 3, name), *rows])), sfreq=150)
    np.testing.assert_array_equal(recording.data, data)
    assert recording.events == ((0, 0, labels[0]), (1, 0, labels[1]))


def test_no_break_space_in_a_name_and_nul_after_a_label_change_nothing(write):
    rows = [(*row, "left\0" if n == 150 else "") for n, row in enumerate(DATA.T)]
    recording = read_recording(write(table([("EEG\xa0C3", "Cz", "C4", "marker"), *rows])), sfreq=150)
    assert (recording.channels[0], recording.events) == ("EEG C3", ((1, 0, "left"),))
