"""What the measures, and the seizure and vigilance presets, show on real EEG. Prints the docs' tables.

python -m tools.measure_findings [bonn|seizure|vigilance]... [--data FOLDER]
"""

import argparse
import inspect
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import rtcx
from rtcx.measures import registry
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.seizures import score_alarms
from tools.data import add_data_option

BONN_SFREQ = 173.61
CHOOSING, HELD_OUT = range(1, 6), range(6, 11)
NEED_MORE_THAN_A_SEGMENT = (
    "omega",
    "omega_spatial",
    "omega_laplacian",
    "omega_focus",
    "focus_map",
    "singular_vector_angle",
)
# Gao fixes his scales for a whole recording, which makes the exponent follow amplitude.
FIXED_SCALE = {"range_uv": 1000.0, "scale": 2**-4}
BY_AMPLITUDE = {"measure": "theta_intensity", "direction": "rise", "alpha": 1e-5}


def segments(data: Path, sets: str, numbers: Iterable[int] = range(1, 11)) -> list[np.ndarray]:
    return [np.loadtxt(next(data.glob(f"bonn/{name}{number:03}.*"))) for name in sets for number in numbers]


def auc(high: Sequence[float], low: Sequence[float]) -> float:
    """The chance that a value of `high` exceeds one of `low`, among those defined."""
    return float(np.nanmean(np.sign(np.subtract.outer(high, low))) + 1) / 2


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def bonn(data: Path) -> None:
    sets = {name: segments(data, name) for name in "ZONFS"}
    rows = []
    for name in registry.names():
        if name in NEED_MORE_THAN_A_SEGMENT or "intensity" in name:
            continue
        function = getattr(rtcx.measures, name)
        rate = {"sfreq": BONN_SFREQ} if "sfreq" in inspect.signature(function).parameters else {}
        values = {key: [function(x - x.mean(), **rate) for x in signals] for key, signals in sets.items()}
        contrasts = auc(values["O"], values["Z"]), auc(values["S"], values["N"] + values["F"])
        medians = (f"{np.nanmedian(each):.{5 if name == 'petrosian_fd' else 3}g}" for each in values.values())
        rows.append([f"`{name}`", *medians, *(f"{contrast:.2f}" for contrast in contrasts)])
    print_table(["Measure", *sets, "AUC, O over Z", "AUC, S over N and F"], rows)


def seizure_trials(data: Path, numbers: range) -> list[rtcx.Recording]:
    """For each seizure segment: every between-seizure segment in a random order, and then it."""
    random, between, trials = np.random.default_rng(0), segments(data, "NF", numbers), []
    for attack in segments(data, "S", numbers):
        x = np.concatenate([each - each.mean() for each in (*random.permutation(between), attack)])
        mark = ((len(x) - len(attack)) / BONN_SFREQ, len(attack) / BONN_SFREQ, "seizure")
        trials.append(rtcx.Recording.from_array(x, BONN_SFREQ, events=[mark]))
    return trials


def pooled_alarms(trials: Sequence[rtcx.Recording], config: rtcx.Config) -> dict[str, float]:
    scores = [score_alarms(run_engine(trial, config)) for trial in trials]
    keys = ("n_detected", "chance_sensitivity", "n_false_alarms", "hours_outside")
    latencies = [each["median_latency_s"] for each in scores if each["n_detected"]]
    return {key: sum(each[key] for each in scores) for key in keys} | {
        "latency_s": np.median(latencies or np.nan)
    }


def describe_alarms(pooled: dict[str, float]) -> list[str]:
    false_alarms, hours = pooled["n_false_alarms"], pooled["hours_outside"]
    return [
        f"{pooled['n_detected']} ({pooled['chance_sensitivity']:.1f})",
        f"{false_alarms} in {60 * hours:.0f} min ({false_alarms / hours:.0f} an hour)",
    ]


def seizure(data: Path) -> None:
    preset = rtcx.Config.load("seizure")
    choosing, held_out = seizure_trials(data, CHOOSING), seizure_trials(data, HELD_OUT)

    def row(label: str, config: rtcx.Config, tried: dict[str, float]) -> list[str]:
        scored = pooled_alarms(held_out, config)
        latency = f"{scored['latency_s']:.0f} s" if scored["n_detected"] else "-"
        return [
            f"{label}, {config.detector.direction}",
            *describe_alarms(tried),
            *describe_alarms(scored),
            latency,
        ]

    alone = preset.replace(measures=())
    rows = []
    for name, parameters in [
        *((name, {}) for name in preset.measures),
        ("lyapunov_large_scale", FIXED_SCALE),
    ]:
        base = alone.replace(detector={"measure": name}, parameters={name: parameters})
        configs = [base.replace(detector={"direction": direction}) for direction in ("dip", "rise")]
        tried = [(config, pooled_alarms(choosing, config)) for config in configs]
        best = max(tried, key=lambda pair: (pair[1]["n_detected"], -pair[1]["n_false_alarms"]))
        rows.append(row(f"`{name}`{', fixed scale' if parameters else ''}", *best))
    by_amplitude = alone.replace(detector=BY_AMPLITUDE)
    rows.append(row("`theta_intensity`, p < 1e-5", by_amplitude, pooled_alarms(choosing, by_amplitude)))
    header = ["Found of 5 (by chance)", "False alarms"]
    print_table(
        ["Detector", f"Choosing: {header[0]}", header[1], f"Held out: {header[0]}", header[1], "Latency"],
        rows,
    )


def sections(recordings: Iterable[rtcx.Recording], config: rtcx.Config) -> dict[str, np.ndarray]:
    """For each measure, its mean over the channels in every section."""
    hops = [
        hop for each in recordings for hop in rtcx.Engine(config, each.sfreq, each.channels).push(each.data)
    ]
    return {name: np.array([hop.values[name].mean() for hop in hops]) for name in config.measures}


def describe_change(opened: np.ndarray, closed: np.ndarray) -> str:
    return f"{np.nanmedian(opened):.3g} → {np.nanmedian(closed):.3g} ({auc(closed, opened):.2f})"


def vigilance(data: Path) -> None:
    preset = rtcx.Config.load("vigilance")
    pairs = {}
    for closed in sorted(data.glob("eegmmidb/*R02.edf")):
        paths = closed.with_name(closed.name.replace("R02", "R01")), closed
        occipital = preset.replace(montage=("O1", "O2"))
        pairs[closed.name[:4]] = [sections([rtcx.read_recording(path)], occipital) for path in paths]
    pairs["Bonn Z, O"] = [
        sections([rtcx.Recording.from_array(x, BONN_SFREQ) for x in segments(data, name)], preset)
        for name in "ZO"
    ]
    rows = [
        [f"`{name}`", *(describe_change(opened[name], closed[name]) for opened, closed in pairs.values())]
        for name in preset.measures
    ]
    counts = [
        " and ".join(str(np.isfinite(each["svd_entropy"]).sum()) for each in pair) for pair in pairs.values()
    ]
    print_table(["Open → closed (AUC)", *pairs], [*rows, ["Sections", *counts]])


def main() -> None:
    studies = {study.__name__: study for study in (bonn, seizure, vigilance)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    add_data_option(parser)
    arguments = parser.parse_args()
    if not set(arguments.studies) <= set(studies):
        parser.error(f"choose from {', '.join(studies)}")
    if not (arguments.data / "bonn").is_dir():
        parser.error(f"{arguments.data} has no folder bonn; give the recordings' folder with --data")
    for name in arguments.studies:
        studies[name](arguments.data)


if __name__ == "__main__":
    main()
