"""Limits on the size of input."""

from rtcx.errors import InputError

MAX_CHANNELS = 1024
MAX_SFREQ_HZ = 50_000
MAX_SOUND_S = 10.0
MAX_WINDOW_SAMPLES = 65_536


def check_source_size(sfreq: float, n_channels: int) -> None:
    """Refuse a sampling rate or a channel count beyond the limits, before memory is allocated for it."""
    if not 0 < sfreq <= MAX_SFREQ_HZ:
        raise InputError(
            f"The sampling rate is {sfreq:g} Hz; it must be above 0 and at most {MAX_SFREQ_HZ} Hz. "
            "Give the true rate with --sfreq, or downsample at the source."
        )
    if not 0 < n_channels <= MAX_CHANNELS:
        raise InputError(
            f"The source has {n_channels} channels; rtcx takes 1 to {MAX_CHANNELS}. "
            "Check that channels and samples are not swapped, or export fewer channels."
        )


def check_unpacked_size(n_bytes: int, file_bytes: int) -> None:
    """Refuse a small compressed file that unpacks into a huge one."""
    # The limit is 256 MiB plus 100 times the size of the file, and at most 8 GiB.
    if n_bytes > (limit := min(2**28 + 100 * file_bytes, 2**33)):
        raise InputError(
            f"It unpacks to more than {limit / 2**30:.2g} GiB, the limit for its size. "
            "If it is not damaged, save only the EEG, one run to a file."
        )
