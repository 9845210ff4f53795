"""Choose the model's channels, and extract the tangent-space features of each step of each recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx._utils.progress import Progress
from rtcx.channels.montage import MOTOR22
from rtcx.config import Config
from rtcx.detect.decision import Decision, Detector, Values
from rtcx.detect.model import MAX_MODEL_CHANNELS, Model
from rtcx.detect.personal import Features, lag_samples, span_samples
from rtcx.detect.stepping import is_usable, steps_per_hop
from rtcx.detect.tangent import M, TangentSpace, lagged_gram, pack
from rtcx.engine.engine import ControlledEngine
from rtcx.engine.windows import Windower
from rtcx.errors import InputError, listed, warn
from rtcx.files.recording import Recording
from rtcx.measures.streaming import Layout, Window
from rtcx.study.calibration.feature_store import CentredFeatures, FeatureStore
from rtcx.study.calibration.labelled import LabelledRecording
from rtcx.study.core.inputs import with_file_name
from rtcx.study.core.run_engine import channel_exclusions, feed, iter_windows
from rtcx.study.scoring.trials import left_out_spans, within

# Electrodes over the eyes, the jaw and the visual cortex are left out: they respond to the cue, not imagery.
SITES = (*MOTOR22, "F3", "F4", "P3", "P4", "Fz")
# A channel is kept if it is good in at least this fraction as many windows as the best channel.
MIN_GOOD_FRACTION = 0.8
# Added to the diagonal of the reference matrix. Bridged electrodes or an average reference leave directions
# with no signal, which whitening would otherwise amplify.
REFERENCE_RIDGE = 1e-5
# The response in the EEG is taken to start and end this long after the task does.
REACTION_S = 0.4
NO_BREAK, RESUMED, RESET = range(3)


@dataclass(frozen=True, eq=False)
class RunFeatures:
    """The features and regression targets of one recording, at the steps whose signal is usable."""

    labelled: LabelledRecording
    times: Floats
    phases: Ints
    """For each step, the number of steps since the last hop ended."""
    good: Bools
    """(n_steps, n_channels): whether each channel is good."""
    bursts: Bools
    """Whether each step has a burst of power, as from muscle. Such steps are not fitted."""
    breaks: list[int]
    """What preceded each step: NO_BREAK, RESUMED (bad signal or lost samples), or RESET (a long gap)."""
    features: CentredFeatures
    """Centred for each recording, so that the weights cannot learn to tell the recordings apart."""
    targets: Floats
    """(n_steps, 1 + n_tasks), centred. Column 0 is the fraction of the step's window that is in any task.
    Each other column is the fraction in one task, minus the mean fraction in the other tasks."""
    signal: Floats
    """(n_channels, n_samples) of filtered signal. It is empty unless a user's estimator needs it."""
    ends: Ints
    """The index in `signal` at which each step's window ends."""


class _Collector(Detector):
    """A detector that detects nothing, and stores the features of each step instead."""

    def __init__(
        self,
        layout: Layout,
        space: TangentSpace,
        recording: Recording,
        store: FeatureStore,
        window_samples: int,
    ) -> None:
        """Set up the collector. It also keeps the last `window_samples` samples before each step."""
        self._channels, self._left_out = layout.channels, left_out_spans(recording)
        self._span, self._n_kept, self._hop = span_samples(layout), window_samples, layout.hop
        self._steps_per_hop = steps_per_hop(layout)
        self.step_samples = max(self._span, window_samples)
        self.inputs, self.usual_covariance = tuple(range(len(layout.channels))), space.covariance
        self.pieces: list[Floats] = []
        self.steps: list[tuple[float, int, Bools, bool, int]] = []
        self.features = CentredFeatures(store)
        self._features = Features(layout, space)
        self._break = RESET

    def step(self, window: Window, time: float, phase: int) -> Decision | None:
        is_left_out = len(self._left_out) and within(np.array(time), *self._left_out.T)
        if is_left_out or not is_usable(self._channels, window.good):
            self.resume()
            return None
        features, is_burst = self._features.update(window.data[:, -self._span :], window.good)
        self.features.append(features, is_burst=is_burst)
        if self._n_kept:
            # Windows overlap, so only the samples since the last step are new.
            n_new = phase * self._hop // self._steps_per_hop - (phase - 1) * self._hop // self._steps_per_hop
            self.pieces.append(window.data[:, -(n_new if self._break == NO_BREAK else self._n_kept) :].copy())
        self.steps.append((time, phase, window.good, is_burst, self._break))
        self._break = NO_BREAK
        return Decision()

    def decide(self, window: Window, values: Values, time: float) -> Decision | None:
        return Decision()

    def resume(self) -> None:
        # A pending RESET takes precedence.
        self._break = max(self._break, RESUMED)

    def reset(self) -> None:
        self._break = RESET
        self._features.reset()


class _CollectingEngine(ControlledEngine):
    """An engine that runs a `_Collector` in place of its detector."""

    def __init__(self, config: Config, recording: Recording, collector: _Collector) -> None:
        self._collector = collector
        super().__init__(config, recording.sfreq, recording.channels)

    def _open_detector(self, model: Model | None, refractory_s: float) -> Detector:
        return self._collector


def choose_channels(recordings: Sequence[Recording], config: Config) -> tuple[Layout, Floats]:
    """Choose the channels that are mostly good, and return their layout and their reference matrix."""
    layouts = [_layout(recording, config) for recording in recordings]
    sites = [name for name in SITES if all(name in each.channels for each in layouts)][:MAX_MODEL_CHANNELS]
    if not sites:
        raise InputError(
            f"Calibration needs electrodes over the motor cortex in every recording ({listed(SITES, 30)}), "
            "and there are none. If the labels are wrong, name them with --channels."
        )
    lacking = [name for name in SITES if name not in sites and any(name in each.channels for each in layouts)]
    if lacking and len(sites) < MAX_MODEL_CHANNELS:
        warn(f"The model will not use {listed(lacking)}, which only some of the recordings have.")
    config, span = config.replace(montage=sites), span_samples(layouts[0])
    windows = [
        (cut.window.good, cut.window.data[:, -span:].copy())
        for recording in recordings
        for cut in iter_windows(recording, config)
    ]
    kept = _good_sites(sites, np.array([good for good, _ in windows], bool).reshape(-1, len(sites)))
    channels = [name for name, keep in zip(sites, kept, strict=True) if keep]
    layout = _layout(recordings[0], config.replace(montage=channels))
    return layout, _reference((data[kept] for good, data in windows if good[kept].all()), layout)


def extract(
    labelled: Sequence[LabelledRecording],
    config: Config,
    layout: Layout,
    reference: Floats,
    tasks: Sequence[str],
    progress: Progress,
    window_samples: int = 0,
) -> list[RunFeatures]:
    """Run the engine over each recording, and collect the features that the live detector would compute."""
    minimal = config.replace(montage=layout.channels, measures=(), parameters={}, detector={"test": "none"})
    space, span_s, runs = TangentSpace(reference), span_samples(layout) / layout.sfreq, []
    store = FeatureStore(len(pack(reference)))
    for index, each in enumerate(labelled):
        collector = _Collector(layout, space, each.recording, store, window_samples)
        for _ in feed(
            _CollectingEngine(minimal, each.recording, collector),
            each.recording,
            channel_exclusions(each.recording),
        ):
            pass
        progress((index + 1) / len(labelled))
        if len(collector.steps) < 2:
            name = each.recording.name
            warn(f"{name} is left out: its channels are bad throughout, or it is too short.")
            continue
        times, phases, good, bursts, breaks = map(np.array, zip(*collector.steps, strict=True))
        targets = _targets(times, span_s, each, tasks)
        targets -= targets[~bursts].mean(axis=0)
        signal = np.hstack([np.empty((len(layout.channels), 0)), *collector.pieces])
        ends = np.cumsum([piece.shape[1] for piece in collector.pieces], dtype=np.int64)
        runs.append(
            RunFeatures(
                each, times, phases, good, bursts, breaks.tolist(), collector.features, targets, signal, ends
            )
        )
    return runs


def _layout(recording: Recording, config: Config) -> Layout:
    try:
        return Windower(config, recording.sfreq, recording.channels).layout
    except InputError as error:
        raise InputError(with_file_name(recording.name, str(error))) from None


def _good_sites(sites: Sequence[str], good: Bools) -> Bools:
    """Return a mask of the sites that are good nearly as often as the best one, and warn of the others.

    The comparison is relative, so a segment in which all channels are bad does not count against any.
    """
    n_good = good.sum(axis=0)
    kept: Bools = n_good >= MIN_GOOD_FRACTION * n_good.max()
    if not kept.all():
        dropped = [name for name, keep in zip(sites, kept, strict=True) if not keep]
        warn(
            f"The model will not use {listed(dropped)}: too often flat, railed, missing, spiking or excluded."
        )
    return kept


def _reference(windows: Iterable[Floats], layout: Layout) -> Floats:
    """Return the mean Gram matrix of the windows, each scaled to unit power so that no burst dominates."""
    total = np.zeros((M * len(layout.channels),) * 2)
    for data in windows:
        gram = lagged_gram(data, lag_samples(layout))
        total += gram / (np.trace(gram) or 1)
    if not np.trace(total) > 0:
        raise InputError(
            "There is no window in which the channels are good, so there is nothing to calibrate on. "
            "Check --unit, and see the signal quality in the report of `rtcx analyze`."
        )
    reference: Floats = total / total.diagonal().mean() + REFERENCE_RIDGE * np.eye(len(total))
    return reference


def task_shares(times: Floats, span_s: float, labelled: LabelledRecording, tasks: Sequence[str]) -> Floats:
    """Return the fraction of the `span_s` seconds before each time that is in a task.

    The shape is (n_steps, 1 + n_tasks): first for any task, then for each of `tasks`.
    """
    trials = labelled.trials
    if not trials:
        return np.zeros((len(times), 1 + len(tasks)))
    edges = np.column_stack((trials.onsets, trials.ends)).ravel() + REACTION_S

    def share(chosen: Bools) -> Floats:
        # The total time spent in the chosen trials, up to each edge.
        task_s = np.repeat(np.append(0, np.cumsum((trials.ends - trials.onsets) * chosen)), 2)[1:-1]
        return np.asarray(
            (np.interp(times, edges, task_s) - np.interp(times - span_s, edges, task_s)) / span_s
        )

    shares = [share(np.array(labelled.tasks) == task) for task in tasks]
    return np.column_stack((share(np.ones(len(trials), bool)), *shares))


def _targets(times: Floats, span_s: float, labelled: LabelledRecording, tasks: Sequence[str]) -> Floats:
    """Return the regression targets that `RunFeatures.targets` describes, before centring."""
    any_task, *shares = task_shares(times, span_s, labelled, tasks).T
    against_others = [each - (sum(shares) - each) / (len(tasks) - 1) for each in shares]
    return np.column_stack((any_task, *against_others))
