"""The options for reading a source, which may be a file, an LSL stream or a board."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from rtcx._utils.limits import MAX_CHANNELS, check_source_size
from rtcx._utils.progress import Progress
from rtcx._utils.text import split_list
from rtcx.channels.montage import are_unlabelled
from rtcx.channels.units import unit_option
from rtcx.config import Config


@dataclass(frozen=True)
class SourceOptions:
    """How to read a source. Each option overrides the source's own metadata.

    The options are those of `read_recording`. A list may be given as one string with commas.
    """

    channels: Sequence[str] = ()
    sfreq: float | None = None
    unit: str | None = None
    stream: str | None = None
    variables: Sequence[str] = ()
    retime: bool = False
    auxiliary: Sequence[str] = ()
    config_channels: Sequence[str] = ()
    """The config's channel names. Unlike `channels`, they apply only to a source that has no names."""
    chosen_stream: str | None = None
    """The name of an XDF marker stream whose labels get the prefix `markers.FROM_CHOSEN_STREAM`."""
    progress: Progress | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for name in ("channels", "variables", "auxiliary"):
            object.__setattr__(self, name, split_list(getattr(self, name)))
        if self.sfreq is not None:
            check_source_size(self.sfreq, n_channels=1)
        if self.unit is not None:
            unit_option(self.unit)

    def with_config(self, config: Config) -> Self:
        """Return a copy with unset options taken from the config, and with its EOG and EMG channels."""
        return replace(
            self,
            sfreq=self.sfreq or config.source.sfreq,
            unit=self.unit or config.source.unit,
            auxiliary=config.artefacts.eog + config.artefacts.emg,
            config_channels=config.source.channels,
        )

    def choice(self, eeg_labels: Sequence[str] = ()) -> Sequence[str]:
        """Return `channels`, or else the config's if the source's EEG channels are unlabelled or too many."""
        needs_choice = are_unlabelled(eeg_labels) or len(eeg_labels) > MAX_CHANNELS
        return self.channels or (self.config_channels if needs_choice else ())
