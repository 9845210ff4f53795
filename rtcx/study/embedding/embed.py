"""Choose a delay embedding's dimension and number of vectors from its singular spectra (Marzio 1999)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Floats
from rtcx._utils.progress import Progress, no_progress
from rtcx.channels.montage import find
from rtcx.config import Config
from rtcx.engine.engine import check_config
from rtcx.engine.projection import MAX_M
from rtcx.engine.windows import Windower
from rtcx.errors import InputError, check_loaded, suggest, warn
from rtcx.files.recording import Recording
from rtcx.study.core.inputs import Source, open_source
from rtcx.study.core.segments import clean_segments, delay_vectors
from rtcx.study.embedding.convergence import Convergence
from rtcx.study.embedding.ica import separate
from rtcx.study.embedding.result import Embedding

# The sizes that Marzio tried at 256 Hz. At other rates they are scaled to cover the same durations.
M_STEP, M_STEPS, VECTORS_STEP, VECTORS_STEPS, PAPER_SFREQ = 10, 25, 500, 20, 256
M_TOLERANCE, VECTORS_TOLERANCE = 0.025, 0.05
SAMPLED_VECTORS = 5000
MAX_EXCERPTS = 16


def embed(
    source: Source,
    config: Config | None = None,
    *,
    channel: str | None = None,
    m: int | None = None,
    ica: bool = False,
    cutoff_hz: float = 50.0,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Embedding:
    """Choose the size of a delay embedding for one channel, as `rtcx embed` does.

    The dimension m grows, and then the number of delay vectors, until the singular values stop changing. The
    signal is first filtered as the config specifies.

    Parameters
    ----------
    source : path, Recording or mne.io.Raw
        The recording.
    config : Config, optional
        By default `Config()`.
    channel : str, optional
        By default C3, or else the first.
    m : int, optional
        Overrules the chosen dimension.
    ica : bool, default False
        Whether to split the embedding into independent sources.
    cutoff_hz : float, default 50.0
        With `ica`, the sources that have most of their power below this are kept.
    seed : int, default 0
        For the ICA.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Embedding
        The chosen `m` and `n_vectors`, and with `ica` a `projection` for `Engine`. `config_lines()` gives the
        choice as TOML, and `write(folder)` a table and a report.

    References
    ----------
    Marzio (1999). Complexity measures of electroencephalographic data. MSc thesis, Aston University.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> noise = np.random.default_rng(0).normal(0, 20, (2, 125 * 60))
    >>> recording = rtcx.Recording.from_array(noise, 125, ["C3", "C4"])
    >>> embedding = rtcx.study.embed(recording, channel="C4", m=20)
    >>> embedding.channel, embedding.m
    ('C4', 20)
    """
    if (m is not None and not 2 <= m <= MAX_M) or seed < 0:
        raise InputError(f"Give an m from 2 to {MAX_M}, and a seed of 0 or more.")
    check_loaded(config, Config)
    config = config or Config()
    check_config(config)
    sfreq = config.signal.sfreq
    if ica and not 0 < cutoff_hz < sfreq / 2:
        raise InputError(
            f"The cutoff, {cutoff_hz:g} Hz, must lie between 0 and half of signal.sfreq ({sfreq / 2:g} Hz). "
            "Change --cutoff, or use a config with a higher rate, such as `vigilance`."
        )
    recording = open_source(source, config)
    channel = _choose_channel(recording, config, channel)
    segments = clean_segments(recording, config, channel)
    m_step = int(np.clip(round(M_STEP * sfreq / PAPER_SFREQ), 2, MAX_M // M_STEPS))
    longest, needed = max(map(len, segments), default=0), 4 * max(m_step * M_STEPS, m or 0)
    if longest < needed:
        raise InputError(
            f"{recording.path.name}: {channel} has at most {longest / sfreq:.0f} s of continuous clean "
            f"signal, but {needed / sfreq:.3g} s are needed. Give a longer recording, choose another "
            "--channel, or relax the [quality] limits in the config."
        )
    by_m = _convergence_in_m(segments, m_step)
    m = m or by_m.choice
    by_vectors = _convergence_in_vectors(
        segments, m, int(np.clip(round(VECTORS_STEP * sfreq / PAPER_SFREQ), 50, 3000))
    )
    for curve, name in ((by_m, "m"), (by_vectors, "the number of vectors")):
        if not curve.converged:
            warn(f"The spectra have not converged at the largest value of {name}, {curve.sizes[-1]}.")
    sources = separate(recording, config, channel, m, cutoff_hz, seed, progress) if ica else None
    return Embedding(recording.path, config, channel, m, by_m, by_vectors, sources)


def _choose_channel(recording: Recording, config: Config, wanted: str | None) -> str:
    channels = Windower(config.replace(montage="all"), recording.sfreq, recording.channels).layout.channels
    if found := find(wanted or "C3", channels):
        return channels[found[0]]
    if wanted:
        raise InputError(f"{recording.path.name} has no channel {wanted!r}. {suggest(wanted, channels)}")
    return channels[0]


def _convergence_in_m(segments: Sequence[Floats], step: int) -> Convergence:
    """Compute the spectra for growing m, each interpolated to the length of the longest."""
    sizes = [step * index for index in range(1, M_STEPS + 1)]
    vectors = delay_vectors(segments, sizes[-1], SAMPLED_VECTORS)
    gram = vectors.T @ vectors / len(vectors)
    stretched = [
        np.interp(np.linspace(0, 1, sizes[-1]), np.linspace(0, 1, m), _spectrum(gram[:m, :m])) for m in sizes
    ]
    return _convergence(sizes, np.array([stretched]), M_TOLERANCE)


def _convergence_in_vectors(segments: Sequence[Floats], m: int, step: int) -> Convergence:
    """Compute the spectra for growing numbers of consecutive vectors, in several excerpts."""
    max_vectors = max(map(len, segments)) - m + 1
    step = min(step, max_vectors // 4)
    n_steps = min(VECTORS_STEPS, max_vectors // step)
    span = n_steps * step + m - 1
    excerpts = [
        each[start : start + span] for each in segments for start in range(0, len(each) - span + 1, span // 2)
    ]
    sizes = [step * index for index in range(1, n_steps + 1)]
    spectra = []
    # The stride is a division rounded up, which leaves at most MAX_EXCERPTS.
    for excerpt in excerpts[:: -(-len(excerpts) // MAX_EXCERPTS)]:
        blocks = np.split(sliding_window_view(excerpt, m).copy(), n_steps)
        grams = np.cumsum([block.T @ block for block in blocks], axis=0)
        spectra.append([_spectrum(gram / size) for gram, size in zip(grams, sizes, strict=True)])
    return _convergence(sizes, np.array(spectra), VECTORS_TOLERANCE)


def _spectrum(gram: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0)))


def _convergence(sizes: list[int], spectra: Floats, tolerance: float) -> Convergence:
    """Summarise spectra of shape (n_excerpts, n_sizes, n_values) by the median over the excerpts.

    The median prevents a single artefact from deciding the size.
    """
    distances = np.linalg.norm(np.diff(spectra, axis=1), axis=2)
    changes = distances / np.linalg.norm(spectra[:, 1:], axis=2)
    spectra, distances, changes = (np.median(each, axis=0) for each in (spectra, distances, changes))
    return Convergence(sizes, spectra, distances, changes, tolerance)
