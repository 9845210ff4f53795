"""Which of a file's channels a recording gives: its EEG, or the user's choice."""

from rtcx.channels.montage import are_unlabelled, choose_channels, electrode, find, looks_auxiliary, sites
from rtcx.errors import InputError, listed, warn
from rtcx.files.reader_types import Contents, FileSignal
from rtcx.files.recording import numbered_label
from rtcx.files.source_options import SourceOptions


def choose_signals(contents: Contents, options: SourceOptions, name: str) -> list[tuple[int, str]]:
    """(index, label) of the channels to give: the EEG or the user's choice, then the auxiliary ones."""
    signals = contents.signals
    eeg = [index for index, signal in enumerate(signals) if signal.is_eeg]
    eeg = eeg or [index for index, signal in enumerate(signals) if _is_eeg_in_other_unit(signal)]
    # A stream's channels keep the numbers that they have live, where their values are not yet known.
    numbered = _unscreened(contents, eeg) if contents.format == "XDF" else eeg
    numbers = {index: number for number, index in enumerate(numbered)}
    labels = [
        signal.label or (numbered_label(numbers[index]) if index in numbers else f"column {index + 1}")
        for index, signal in enumerate(signals)
    ]
    if choice := options.choice([] if contents.is_by_column else [labels[index] for index in eeg]):
        chosen = _as_asked(contents, options, list(choice), labels, numbered)
    elif contents.is_by_column and eeg:
        raise InputError(
            f"It is from a board that rtcx does not know. Columns {listed(str(at + 1) for at in eeg)} look "
            f"like EEG: name those in order with --channels, or pick columns, as in C3={eeg[0] + 1}."
        )
    else:
        chosen = [(index, labels[index]) for index in eeg if not signals[index].is_bad]
        if bad := [labels[index] for index in eeg if signals[index].is_bad]:
            warn(f"{name} has channels marked as bad, left out: {listed(bad)}. --channels can name them.")
    if not chosen:
        raise InputError(
            f"It holds no EEG, only {listed(labels)}. If some of these are EEG, name them with --channels."
        )
    # On its own, `C3-Pz` would no longer show that Pz is a common reference.
    before, after = sites(labels), sites([label for _, label in chosen])
    chosen = [
        (index, label if site or label != labels[index] else before[index] or label)
        for (index, label), site in zip(chosen, after, strict=True)
    ]
    for wanted in options.auxiliary:
        if not find(wanted, [label for _, label in chosen]):
            chosen += [(index, labels[index]) for index in find(wanted, labels)[:1]]
    return chosen


def _as_asked(
    contents: Contents, options: SourceOptions, choice: list[str], labels: list[str], eeg: list[int]
) -> list[tuple[int, str]]:
    signals, everything = contents.signals, list(range(len(labels)))
    by_name = all(len(find(name, labels)) == 1 for name in choice)
    by_number = any("=" in item for item in choice)
    # Channels that the file does not call EEG can be had by name, or by naming every channel.
    if by_name or not eeg or (by_number and contents.is_by_column):
        among = everything
    else:
        fitting = (each for each in (everything, _unscreened(contents, eeg)) if len(each) == len(choice))
        among = eeg if by_number else next(fitting, eeg)
    picked = choose_channels(choice, [labels[index] for index in among], by_config=not options.channels)
    chosen = [(among[at], label) for at, label in picked]
    # A config is written for other files too, so it must not make EEG of an ECG unnoticed.
    chooser = "--channels" if options.channels else "The config"
    others = [i for i in among if not signals[i].is_eeg and (eeg or looks_auxiliary(labels[i]))]
    others = [i for i in others if i not in eeg or signals[i].is_screened_out]
    if not by_name and (odd := [f"{labels[i]} as {name}" for i, name in chosen if i in others]):
        warn(f"{chooser} names channels that do not look like EEG: {listed(odd)}. '-' skips one.")
    if not by_name and (bad := [name for i, name in chosen if signals[i].is_bad]):
        warn(f"{chooser} names channels that are marked as bad: {listed(bad)}.")
    last = max((index for index, _ in chosen), default=0)
    if by_number and (
        skipped := [labels[i] for i in _unscreened(contents, eeg) if i < last and i not in among]
    ):
        warn(f"{chooser} numbers the EEG channels only, without {listed(skipped)}. See rtcx info.")
    return chosen


def _unscreened(contents: Contents, eeg: list[int]) -> list[int]:
    """The channels that are EEG by their labels and units alone."""
    return sorted({*eeg, *(index for index, signal in enumerate(contents.signals) if signal.is_screened_out)})


def _is_eeg_in_other_unit(signal: FileSignal) -> bool:
    is_named_so = electrode(signal.label) or are_unlabelled([signal.label])
    return bool(signal.other_unit and is_named_so) and not looks_auxiliary(signal.label)
