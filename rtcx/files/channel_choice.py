"""Choose which of a file's channels a recording has: its EEG, or those that the user names."""

from rtcx.channels.montage import are_unlabelled, choose_channels, electrode, find, looks_auxiliary, sites
from rtcx.errors import InputError, listed, warn
from rtcx.files.reader_types import Contents, FileSignal
from rtcx.files.recording import numbered_label
from rtcx.files.source_options import SourceOptions


def choose_signals(contents: Contents, options: SourceOptions, name: str) -> list[tuple[int, str]]:
    """Return (index, label) of the channels to read: the EEG or the user's choice, then the auxiliary."""
    signals = contents.signals
    eeg = [index for index, signal in enumerate(signals) if signal.is_eeg]
    eeg = eeg or [index for index, signal in enumerate(signals) if _is_eeg_in_other_unit(signal)]
    # Number XDF channels as a live run does, which cannot screen them by their values.
    numbered = _eeg_before_screening(contents, eeg) if contents.format == "XDF" else eeg
    numbers = {index: number for number, index in enumerate(numbered)}
    labels = [
        signal.label or (numbered_label(numbers[index]) if index in numbers else f"column {index + 1}")
        for index, signal in enumerate(signals)
    ]
    if choice := options.choice([] if contents.is_by_column else [labels[index] for index in eeg]):
        chosen = _apply_choice(contents, options, list(choice), labels, numbered)
    elif contents.is_by_column and eeg:
        raise InputError(
            "It is from a board that rtcx does not know. "
            f"Columns {listed(str(index + 1) for index in eeg)} look like EEG: "
            f"name those in order with --channels, or pick columns, as in C3={eeg[0] + 1}."
        )
    else:
        chosen = [(index, labels[index]) for index in eeg if not signals[index].is_bad]
        if bad := [labels[index] for index in eeg if signals[index].is_bad]:
            warn(f"{name} has channels marked as bad, left out: {listed(bad)}. --channels can name them.")
    if not chosen:
        raise InputError(
            f"It holds no EEG, only {listed(labels)}. If some of these are EEG, name them with --channels."
        )
    # A label such as `C3-Pz` is recognised as C3 only if many channels share its reference. If too few of
    # those channels were chosen, replace the label by its site.
    before, after = sites(labels), sites([label for _, label in chosen])
    chosen = [
        (index, label if site or label != labels[index] else before[index] or label)
        for (index, label), site in zip(chosen, after, strict=True)
    ]
    for wanted in options.auxiliary:
        if not find(wanted, [label for _, label in chosen]):
            chosen += [(index, labels[index]) for index in find(wanted, labels)[:1]]
    return chosen


def _apply_choice(
    contents: Contents, options: SourceOptions, choice: list[str], labels: list[str], eeg: list[int]
) -> list[tuple[int, str]]:
    """Return (index, label) of the channels in `choice`, and warn of any that are bad or not EEG."""
    signals, everything = contents.signals, list(range(len(labels)))
    by_name = all(len(find(name, labels)) == 1 for name in choice)
    by_number = any("=" in item for item in choice)
    # A channel that is not marked as EEG can be chosen by its name, or by naming every channel.
    if by_name or not eeg or (by_number and contents.is_by_column):
        candidates = everything
    else:
        fitting = (
            each for each in (everything, _eeg_before_screening(contents, eeg)) if len(each) == len(choice)
        )
        candidates = eeg if by_number else next(fitting, eeg)
    picked = choose_channels(choice, [labels[index] for index in candidates], by_config=not options.channels)
    chosen = [(candidates[pick], label) for pick, label in picked]
    # A config is shared between files, so warn if it turns, say, an ECG channel into EEG.
    chooser = "--channels" if options.channels else "The config"
    not_eeg = [i for i in candidates if not signals[i].is_eeg and (eeg or looks_auxiliary(labels[i]))]
    not_eeg = [i for i in not_eeg if i not in eeg or signals[i].is_screened_out]
    if not by_name and (odd := [f"{labels[i]} as {name}" for i, name in chosen if i in not_eeg]):
        warn(f"{chooser} names channels that do not look like EEG: {listed(odd)}. '-' skips one.")
    if not by_name and (bad := [name for i, name in chosen if signals[i].is_bad]):
        warn(f"{chooser} names channels that are marked as bad: {listed(bad)}.")
    last = max((index for index, _ in chosen), default=0)
    if by_number and (
        skipped := [
            labels[i] for i in _eeg_before_screening(contents, eeg) if i < last and i not in candidates
        ]
    ):
        warn(f"{chooser} numbers the EEG channels only, without {listed(skipped)}. See rtcx info.")
    return chosen


def _eeg_before_screening(contents: Contents, eeg: list[int]) -> list[int]:
    """Return the indices of the channels that are EEG by their labels and units, whatever their values."""
    return sorted({*eeg, *(index for index, signal in enumerate(contents.signals) if signal.is_screened_out)})


def _is_eeg_in_other_unit(signal: FileSignal) -> bool:
    """Return whether a channel has the label of an EEG channel, but a unit that is not a voltage."""
    has_eeg_label = electrode(signal.label) or are_unlabelled([signal.label])
    return bool(signal.other_unit and has_eeg_label) and not looks_auxiliary(signal.label)
