"""The engine. Its results depend only on the samples that are pushed into it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtcx._utils.arrays import Floats
from rtcx._utils.text import split_list
from rtcx.channels.montage import find
from rtcx.config import Config
from rtcx.detect.decision import Decision, Detector
from rtcx.detect.model import Model
from rtcx.detect.stepping import steps_per_hop
from rtcx.detect.untrained import MeasureDetector, NoDetector
from rtcx.engine.controls import Controls, check_false_alarms
from rtcx.engine.hop import Detection, Hop, Step
from rtcx.engine.measuring import MeasureSet, measure_names
from rtcx.engine.noise import NoiseCheck
from rtcx.engine.projection import Projection
from rtcx.engine.windows import ScheduledWindow, Windower
from rtcx.errors import InputError, check_loaded, listed, warn
from rtcx.markers import LEFT, RIGHT
from rtcx.measures import registry

LEADING_COLUMNS = ("omega", "p", "valid", "evidence")
# The range of standard deviations that suggests that the EEG is in volts and not microvolts.
VOLTS_SD = (1e-7, 1e-3)


class Engine:
    """Filter EEG, compute measures on sliding windows, and run a detector.

    Each window gives one `Hop`. The results do not depend on how the samples are split into chunks.

    Parameters
    ----------
    config : Config
        The filters, the windows, the measures and the detector.
    sfreq : float
        The source's sampling rate, in Hz.
    channels : sequence of str
        The names of the source's channels, in order.
    model : Model, optional
        A calibrated detector, which replaces the config's test.
    projection : Projection, optional
        A filter that cleans the signal before the measures are computed.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> engine = rtcx.Engine(rtcx.Config(), 250, ["C3", "C4"])
    >>> hops = engine.push(np.random.default_rng(0).normal(0, 20, (2, 250 * 6)))
    >>> [round(hop.time) for hop in hops], hops[0].values["sample_entropy"].shape
    ([4, 5, 6], (2,))
    """

    def __init__(
        self,
        config: Config,
        sfreq: float,
        channels: Sequence[str],
        *,
        model: Model | None = None,
        projection: Projection | None = None,
    ) -> None:
        check_config(config, model, projection)
        if warning := registry.band_warning(config):
            warn(warning)
        if model and config.detector.alpha not in _default_alphas(model):
            warn(
                f"detector.alpha = {config.detector.alpha:g} has no effect on a model. "
                "Set its sensitivity with --false-alarms."
            )
        self.config = config
        self._windower = Windower(config, sfreq, split_list(channels), projection)
        layout = self._windower.layout
        self.channels = layout.channels
        """The channels of the montage that the source has."""
        self._measures = MeasureSet(config, layout, has_model=model is not None)
        self._other_measures = [name for name in self._measures.columns if name != "omega"]
        self.columns = LEADING_COLUMNS + tuple(
            column for name in self._other_measures for column in self._measures.columns[name]
        )
        """The names of the values in `row`."""
        # Hop times are rounded to an input sample, so equal intervals can differ by one sample. Shorten the
        # refractory time to allow for that.
        self._detector = self._open_detector(model, config.detector.refractory_s - 1.5 / sfreq)
        if self._detector.step_samples:
            self._windower.cut_steps(steps_per_hop(layout), self._detector.step_samples)
        if (usual := self._detector.usual_covariance) is not None:
            self._windower.noise_check = NoiseCheck(usual, self._detector.inputs, len(self.channels))
        self._display_measures = [
            name for name in self._measures.streams if name not in self._detector.measures
        ]
        self._controls = Controls()
        self._awaiting_hop: deque[Detection] = deque()
        self._may_report_task = False
        self._has_checked_unit = False

    def push(self, samples: ArrayLike) -> list[Hop]:
        """Process samples, (n_channels, n_samples) in microvolts, and return the hops that they complete."""
        return [each for each in self._run(samples) if isinstance(each, Hop)]

    def decide(self, samples: ArrayLike) -> Iterator[Step | Hop]:
        """Process samples like `push`, but yield a model's steps as well as the hops.

        Each result is yielded as soon as it is known, and a step that ends a hop comes before that hop. The
        iterator must be consumed completely.
        """
        return (each for each in self._run(samples) if not isinstance(each, Detection))

    def gap(self, duration_s: float = 0.0) -> None:
        """Mark a hard break before the next push. Windows, filters and the detector all restart."""
        self._windower.gap(duration_s)
        if self._windower.noise_check:
            self._windower.noise_check.reset()
        self._detector.reset()
        self._awaiting_hop.clear()

    def bridge(self, duration_s: float) -> bool:
        """Report that `duration_s` seconds of samples (0 if unknown) were lost before the next push.

        After a short loss, windows continue across it and the result is True. After a longer loss they
        restart, but the detector keeps its baselines. A very long loss acts as a `gap`. The limits are set in
        the config's `link`.
        """
        if duration_s > self.config.link.forget_after_s:
            self.gap(duration_s)
            return False
        if not (is_joined := self._windower.bridge(duration_s)):
            self._detector.resume()
        return is_joined

    def row(self, hop: Hop) -> Floats:
        """Return a hop as one number for each of `columns`. `omega` is NaN if it is not configured."""
        leading = (hop.values.get("omega", math.nan), hop.p, hop.valid, hop.evidence)
        parts: list[Any] = [leading, *(hop.values[name] for name in self._other_measures)]
        return np.concatenate(parts, axis=None)

    def _open_detector(self, model: Model | None, refractory_s: float) -> Detector:
        layout = self._windower.layout
        if model:
            return model.detector(self.config, layout, refractory_s)
        if self.config.detector.test == "none":
            return NoDetector()
        stream = self._measures.streams[self.config.detector.measure]
        return MeasureDetector(self.config, layout, refractory_s, stream, self._windower.hop_span)

    def _run(self, samples: ArrayLike) -> Iterator[Detection | Step | Hop]:
        """Yield each result as soon as it is known. A detection comes before the hop's other measures."""
        for scheduled in self._windower.push(samples):
            if scheduled.phase is None:
                values = self._measures.update(scheduled.window, self._detector.measures)
                decision = self._detector.decide(scheduled.window, values, scheduled.time)
                yield from self._detections(scheduled, decision)
                values |= self._measures.update(scheduled.window, self._display_measures)
                yield self._hop(scheduled, decision, {name: values[name] for name in self._measures.columns})
            else:
                decision = self._detector.step(scheduled.window, scheduled.time, scheduled.phase)
                detections = self._detections(scheduled, decision)
                yield from detections
                yield self._step(scheduled, decision, detections)

    def _detections(self, scheduled: ScheduledWindow, decision: Decision | None) -> list[Detection]:
        """Return the records for a decision: a detection, its task, both or neither. Disarming stops both."""
        detections = []
        if decision and decision.fires:
            self._may_report_task = self._controls.armed
            if self._controls.armed:
                artefacts = scheduled.artefacts if scheduled.phase is None else self._windower.artefacts_now()
                label = self._detector.label
                detections.append(
                    Detection(
                        scheduled.time, scheduled.sample, label, decision.p, decision.evidence, artefacts
                    )
                )
                self._awaiting_hop.append(detections[-1])
        if decision and decision.task and self._may_report_task:
            self._awaiting_hop[-1] = with_task = self._awaiting_hop[-1]._replace(task=decision.task)
            detections.append(with_task._replace(time=scheduled.time, sample=scheduled.sample, artefacts=()))
        return detections

    def _step(
        self, scheduled: ScheduledWindow, decided: Decision | None, detections: list[Detection]
    ) -> Step:
        decision = decided or Decision()
        tasks = dict(decision.shares)
        fired = next((each for each in detections if not each.task), None)
        return Step(
            time=scheduled.time,
            sample=scheduled.sample,
            valid=decided is not None,
            evidence=decision.evidence,
            p=decision.p,
            threshold=self._detector.threshold or 0.0,
            level=decision.level,
            direction=tasks[RIGHT] - tasks[LEFT] if LEFT in tasks and RIGHT in tasks else 0.0,
            tasks=tasks,
            event=fired.event if fired else None,
            task=detections[-1].task if detections else None,
            artefacts=fired.artefacts if fired else (),
        )

    def _hop(
        self, scheduled: ScheduledWindow, decided: Decision | None, values: dict[str, float | Floats]
    ) -> Hop:
        if decided is None:
            self._check_unit(scheduled)
        decision = decided or Decision()
        detection = self._awaiting_hop.popleft() if self._awaiting_hop else None
        # Report at least the detection's own evidence, even if a bad channel or a loss has followed it.
        # The comparison is negated so that a p of NaN is replaced too.
        if detection and not decision.p <= detection.p:
            decision = Decision(detection.p, detection.evidence)
        return Hop(
            time=scheduled.time,
            sample=scheduled.sample,
            values=values,
            p=decision.p,
            evidence=decision.evidence,
            valid=decided is not None,
            event=detection.event if detection else None,
            side=detection.task if detection else None,
            artefacts=scheduled.artefacts,
            quality=scheduled.quality,
        )

    def _check_unit(self, scheduled: ScheduledWindow) -> None:
        """Warn once if all channels appear flat because the samples are in volts."""
        if not self._has_checked_unit and set(scheduled.quality) == {"flat"}:
            self._has_checked_unit = True
            if VOLTS_SD[0] < np.median(scheduled.window.data.std(axis=1)) < VOLTS_SD[1]:
                warn("Every channel reads as flat: the samples look like volts, and microvolts are expected.")


class ControlledEngine(Engine):
    """An engine with the operator's controls. Live runs and analyses of recordings use it."""

    @property
    def windower(self) -> Windower:
        return self._windower

    @property
    def detector(self) -> Detector:
        return self._detector

    def run(self, samples: ArrayLike) -> Iterator[Detection | Step | Hop]:
        """Process samples like `decide`, but also yield each `Detection`, before its step or hop."""
        return self._run(samples)

    def set_controls(self, controls: Controls) -> None:
        """Apply the controls from the next sample on. Channels that the engine lacks are ignored."""
        self._controls = controls
        self._may_report_task &= controls.armed
        self._detector.set_false_alarms(controls.false_alarms)
        self._windower.exclude(controls.excluded)
        if self._detector.classifier:
            self._detector.classifier.is_skipping = controls.skipping

    def check_false_alarms(self, rate: float) -> None:
        """Raise `InputError` if the rate is invalid, or if this detector's rate cannot be set."""
        check_false_alarms(rate)
        if self._detector.false_alarms is None:
            raise InputError(
                f"--false-alarms needs a model or a t-test with valid p-values, but detector.test is "
                f"{self.config.detector.test!r}. Leave it out, or set detector.alpha in the config."
            )

    def channels_named(self, names: Sequence[str]) -> tuple[str, ...]:
        """Return the engine's own names for channels, however the user spells them."""
        if unknown := [name for name in names if not find(name, self.channels)]:
            raise InputError(
                f"There is no channel {unknown[0]!r:.60} to exclude or include. "
                f"Choose from: {listed(self.channels, 64)}."
            )
        return tuple(dict.fromkeys(self.channels[find(name, self.channels)[0]] for name in names))

    def _check_unit(self, scheduled: ScheduledWindow) -> None:
        """Do nothing. The amplitude of streams and files is checked elsewhere, with advice on --unit."""


def _default_alphas(model: Model) -> set[float]:
    """Return the values of `detector.alpha` that a user did not choose for this run."""
    return {each.detector.alpha for each in (Config(), Config(version=1), model.config) if each}


def check_config(config: Config, model: Model | None = None, projection: Projection | None = None) -> None:
    """Check everything that does not depend on the source.

    Raises `InputError` for an unknown measure or parameter, or for a model that does not match the config.
    """
    for value, kind in ((config, Config), (model, Model), (projection, Projection)):
        check_loaded(value, kind)
    if model and projection:
        raise InputError(
            "A model is calibrated on the signal without a projection, so its threshold would mean nothing "
            "with one. Leave out --model or --projection."
        )
    if model:
        model.check(config)
    for name in dict.fromkeys((*measure_names(config), *config.parameters)):
        registry.find(name).parameters.checked(config.parameters.get(name, {}), f"parameters.{name}")


def describe_detector(config: Config, model: Model | None) -> str:
    settings = config.detector
    if model:
        return f"calibrated model ({model.estimator.name})" if model.estimator else "calibrated model"
    if settings.test == "none":
        return "no detector"
    return f"{settings.test} test, {settings.direction} in {settings.measure}"
