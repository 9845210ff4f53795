"""The report on an embedding and its sources."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rtcx.config import Config
from rtcx.study.embedding.convergence import Convergence
from rtcx.study.embedding.ica import Sources
from rtcx.study.html.formatting import settings_text
from rtcx.study.html.page import BLUE, GREY, RED, Page, new_figure


def report(
    name: str,
    config: Config,
    headline: str,
    config_lines: str,
    m: int,
    by_m: Convergence,
    by_vectors: Convergence,
    sources: Sources | None,
) -> Page:
    """Build the report on an embedding, with its sources if ICA was run."""
    page = Page(f"Embedding of {name}", "Marzio's convergence of the singular spectra")
    page.verdict(
        headline,
        "Each size is the smallest after which the spectrum changes by less than a tolerance. EEG spectra "
        "converge slowly and have no sharp limit, so treat the sizes as a guide.",
    )
    page.folded("Config lines to paste", config_lines)
    for curve, chosen, axis, heading, caption in (
        (by_m, m, "m", "Embedding size", "each m, stretched to the length of the longest"),
        (
            *(by_vectors, by_vectors.choice, "delay vectors", "Number of delay vectors"),
            f"m = {m} and growing numbers of consecutive vectors (the median over excerpts)",
        ),
    ):
        page.heading(heading)
        if not curve.converged:
            page.caution("These spectra have not converged at the largest size tried.")
        page.figure(
            _convergence_figure(curve, chosen, axis),
            f"Left: the singular spectrum for {caption}. Right: the distance to the next spectrum, as a "
            "fraction of that spectrum's norm.",
        )
    if sources:
        page.heading("Independent sources")
        page.paragraph(sources.describe())
        if not sources.converged:
            page.caution(
                "FastICA did not converge, so individual sources are not reliable. Judge the projection "
                "by its gain."
            )
        page.figure(
            _sources_figure(sources),
            "Left: each source's power spectrum, scaled to its peak. Right: the channel before and after the "
            "projection, and the projection's gain. The dashed line is the cutoff.",
        )
    page.folded("Settings", settings_text(config))
    return page


def _convergence_figure(curve: Convergence, chosen: int, name: str) -> Figure:
    figure = new_figure(3.6)
    spectra, changes = figure.subplots(1, 2)
    colours = ScalarMappable(Normalize(curve.sizes[0], curve.sizes[-1]), colormaps["viridis"])
    for spectrum, colour in zip(curve.spectra, colours.to_rgba(np.array(curve.sizes)), strict=True):
        spectra.plot(np.arange(1, len(spectrum) + 1), spectrum, color=colour, lw=0.8)
    spectra.set(xlabel="index", ylabel="singular value (µV)")
    figure.colorbar(colours, ax=spectra, label=name)
    changes.plot(curve.sizes[:-1], curve.changes, ".-", color=BLUE, lw=1)
    changes.axhline(curve.tolerance, color=GREY, ls=":", label=f"tolerance, {curve.tolerance:.1%}")
    changes.axvline(chosen, color=RED, ls="--", label=f"chosen, {chosen}")
    changes.set(xlabel=name, ylabel="change in the spectrum", ylim=(0, None))
    changes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    changes.legend(framealpha=1, edgecolor="white")
    return figure


def _sources_figure(sources: Sources) -> Figure:
    figure = new_figure(4.6)
    axes = figure.subplot_mosaic([["sources", "power"], ["sources", "gain"]])
    frequencies_hz, power = sources.frequencies_hz, sources.source_power
    extent = (0, frequencies_hz[-1], 0.5, len(power) + 0.5)
    scaled = power / power.max(axis=1, keepdims=True)
    axes["sources"].imshow(scaled, cmap="Greys", aspect="auto", origin="lower", extent=extent)
    kept = np.flatnonzero(sources.kept) + 1
    axes["sources"].plot(
        np.full(len(kept), 0.98 * frequencies_hz[-1]), kept, "<", color=BLUE, ms=3, label="kept"
    )
    axes["sources"].set(xlabel="frequency (Hz)", ylabel="source")
    axes["sources"].legend(framealpha=1, loc="lower center")
    axes["power"].semilogy(
        frequencies_hz, sources.signal_power, color=GREY, lw=2.5, alpha=0.6, label="before"
    )
    axes["power"].semilogy(
        frequencies_hz, sources.signal_power * sources.gain**2, color=BLUE, lw=1, label="after"
    )
    axes["power"].set(ylabel="power (µV²/Hz)", ylim=sources.signal_power.max() * np.array([1e-8, 3]))
    axes["power"].legend(frameon=False)
    axes["gain"].plot(frequencies_hz, sources.gain, color=BLUE, lw=1)
    axes["gain"].set(xlabel="frequency (Hz)", ylabel="gain", ylim=(0, None))
    for each in axes.values():
        each.axvline(sources.projection.cutoff_hz, color=RED, ls="--", lw=1)
    return figure
