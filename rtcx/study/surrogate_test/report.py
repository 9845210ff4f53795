"""The report of a surrogate test."""

import numpy as np
from matplotlib.figure import Figure

from rtcx._utils.arrays import Floats
from rtcx.config import Config
from rtcx.study.html.formatting import label_channels, number, settings_text
from rtcx.study.html.page import BLUE, GREY, RED, Page, new_figure
from rtcx.study.surrogate_test.rows import ALPHA, SurrogateRow

HEADER = ("measure", "channel", "windows", "data", "surrogates", "z", "p rank", "p Mann-Whitney", "p Holm")


def table_rows(rows: list[SurrogateRow]) -> list[list[str]]:
    return [
        [
            row.measure,
            row.channel if row.channel.count("+") < 3 else f"{row.channel.count('+') + 1} channels",
            str(row.n_windows),
            number(row.value, 4),
            f"{number(row.surrogate_mean, 4)} ± {number(row.surrogate_sd, 2)}",
            *map(number, (row.z, row.p_rank, row.p_mann_whitney, row.p_mann_whitney_holm)),
        ]
        for row in rows
    ]


def report(
    name: str,
    config: Config,
    seed: int,
    rows: list[SurrogateRow],
    surrogate_values: Floats,
    findings: list[str],
) -> Page:
    """Build the report of a surrogate test. `findings` are the sentences that open it."""
    count = surrogate_values.shape[1]
    page = Page(
        f"Surrogate test of {name}",
        f"{count} Fourier surrogates, seed {seed}; windows of {config.window_samples} samples "
        f"at {config.signal.sfreq:g} Hz",
    )
    for line in findings:
        headline, _, detail = line.partition(". ")
        page.verdict(f"{headline}.", detail)
    page.caution(
        "A difference shows that the signal is not a stationary linear Gaussian process. Artefacts, "
        "bursts and slow changes can also cause one, so it does not prove nonlinear dynamics or chaos."
    )
    cells = table_rows(rows)
    for measure in config.measures:
        indices = [index for index, row in enumerate(rows) if row.measure == measure]
        page.heading(measure)
        page.figure(
            _figure(
                [rows[index] for index in indices],
                surrogate_values[indices],
                [cells[index][1] for index in indices],
            ),
            "The mean over windows, for the data and for each surrogate. Below: the data's distance from the "
            "surrogates' mean, in their standard deviations.",
        )
        page.table(
            HEADER[1:],
            [cells[index][1:] for index in indices],
            f"The rank p-value is two-sided, and cannot be below {2 / (count + 1):.2g}. The Mann-Whitney "
            "test compares the data's windows with all the surrogates' windows. p Holm is its p-value "
            "adjusted over all rows and measures.",
        )
    page.folded("Settings", settings_text(config))
    return page


def _figure(rows: list[SurrogateRow], others: Floats, labels: list[str]) -> Figure:
    figure = new_figure(5.0)
    values, distances = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    positions = np.arange(len(rows))
    spread = positions[:, np.newaxis] + np.linspace(-0.2, 0.2, others.shape[1])
    values.scatter(spread, others, s=5, color=GREY, alpha=0.5, lw=0, label="surrogates", rasterized=True)
    differs = np.array([row.p_rank <= ALPHA for row in rows])
    data, z = np.array([(row.value, row.z) for row in rows]).T
    for chosen, colour, marker, label in ((differs, RED, "D", "≤"), (~differs, BLUE, "o", ">")):
        style = {"color": colour, "marker": marker, "linestyle": "", "markersize": 5}
        values.plot(positions[chosen], data[chosen], label=f"data, rank p {label} {ALPHA}", **style)
        distances.plot(positions[chosen], z[chosen], **style)
    distances.axhspan(-2, 2, color=GREY, alpha=0.15, lw=0)
    values.set_ylabel(rows[0].measure)
    distances.set_ylabel("z")
    label_channels(distances, labels)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
