"""The engine: a pure function of the samples pushed into it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtcx._utils.arrays import Floats
from rtcx._utils.text import split_list
from rtcx.config import Config
from rtcx.detect.decision import Decision, Detector
from rtcx.detect.model import Model
from rtcx.detect.stepping import StepDecision, SteppingDetector, steps_per_hop, tail_probability
from rtcx.detect.untrained import MeasureDetector, NoDetector
from rtcx.engine.hop import Hop, Step
from rtcx.engine.measuring import Measuring, measure_names
from rtcx.engine.projection import Projection
from rtcx.engine.windows import Cut, Windower
from rtcx.errors import InputError, check_loaded, warn
from rtcx.markers import LEFT, RIGHT
from rtcx.measures import registry

LEADING_COLUMNS = ("omega", "p", "valid", "evidence")
# The standard deviations of EEG that is given in volts.
VOLTS_SD = (1e-7, 1e-3)


class Engine:
    """Samples in, hops out. The hops are the same however the samples are chunked.

    Parameters
    ----------
    config : Config
        The filters, the windows, the measures and the detector.
    sfreq : float
        The source's sampling rate, in Hz.
    channels : sequence of str
        The names of the source's channels, in order.
    model : Model, optional
        A personal detector, in place of the config's test.
    projection : Projection, optional
        It cleans the signal before the measures.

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
        self.config = config
        self._windower = Windower(config, sfreq, split_list(channels), projection)
        layout = self._windower.layout
        self.channels = layout.channels
        """The channels of the montage that the source has."""
        self._measuring = Measuring(config, layout)
        self._others = [name for name in self._measuring.columns if name != "omega"]
        self.columns = LEADING_COLUMNS + tuple(
            column for name in self._others for column in self._measuring.columns[name]
        )
        """The names of the values in `row`."""
        # Hops are dated to the input sample, so equal spans can differ by one.
        self._refractory_s = config.detector.refractory_s - 1.5 / sfreq
        self._last_event_s = -math.inf
        self._detector = self._open_detector(model)
        if isinstance(self._detector, SteppingDetector):
            self._windower.cut_steps(steps_per_hop(layout), self._detector.step_samples)
        names = list(self._measuring.streams)
        n_tested = int(isinstance(self._detector, MeasureDetector))
        self._tested, self._only_shown = names[:n_tested], names[n_tested:]
        self._awaiting_hop: deque[Step] = deque()
        self._has_checked_unit = False

    def push(self, samples: ArrayLike) -> list[Hop]:
        """Take (n_channels, n_samples) in microvolts, and give the hops that they complete."""
        return [each for each in self.decide(samples) if isinstance(each, Hop)]

    def decide(self, samples: ArrayLike) -> Iterator[Step | Hop]:
        """Like `push`, but with a model's steps among the hops, each as soon as it is known.

        Iterate to the end. A step that ends a hop comes before it.
        """
        for cut in self._windower.push(samples):
            yield self._hop(cut) if cut.phase is None else self._step(cut, cut.phase)

    def gap(self, duration_s: float = 0.0) -> None:
        """A hard break before the next push. No window, filter or test reaches across."""
        self._windower.gap(duration_s)
        self._detector.reset()

    def bridge(self, duration_s: float) -> bool:
        """Samples were lost before the next push, for that long (0 if unknown). Keep what can be kept.

        Windows reach across a short loss, and then this gives True. After a longer one they start again,
        but the detector keeps what it has learnt. The limits are the config's `link`.
        """
        if duration_s > self.config.link.forget_after_s:
            self.gap(duration_s)
            return False
        if not (is_joined := self._windower.bridge(duration_s)):
            self._detector.resume()
        return is_joined

    def row(self, hop: Hop) -> Floats:
        """The hop as one number for each of `columns`. `omega` is NaN where it is not configured."""
        leading = (hop.values.get("omega", math.nan), hop.p, hop.valid, hop.evidence)
        parts: list[Any] = [leading, *(hop.values[name] for name in self._others)]
        return np.concatenate(parts, axis=None)

    def _open_detector(self, model: Model | None) -> Detector:
        if model:
            return model.detector(self.config, self._windower.layout, self._refractory_s)
        if self.config.detector.test == "none":
            return NoDetector()
        stream = self._measuring.streams[self.config.detector.measure]
        return MeasureDetector(self.config, self._windower.layout, stream, self._windower.hop_span)

    def _step(self, cut: Cut, phase: int) -> Step:
        detector = self._detector
        assert isinstance(detector, SteppingDetector)
        decided = detector.step(cut.window, cut.time, phase)
        evidence, fires, shares, task = decided or StepDecision()
        tasks = dict(shares)
        step = Step(
            time=cut.time,
            sample=cut.sample,
            valid=decided is not None,
            evidence=evidence,
            p=tail_probability(evidence),
            threshold=detector.threshold,
            level=detector.level(evidence),
            direction=tasks[RIGHT] - tasks[LEFT] if LEFT in tasks and RIGHT in tasks else 0.0,
            tasks=tasks,
            event=detector.label if fires else None,
            task=task,
            artefacts=self._windower.artefacts_now() if fires else (),
        )
        if fires:
            self._awaiting_hop.append(step)
        elif task:
            self._awaiting_hop[-1] = replace(self._awaiting_hop[-1], task=task)
        return step

    def _hop(self, cut: Cut) -> Hop:
        values = self._measuring.update(cut.window, self._tested)
        valid = self._detector.can_decide(cut.window, values)
        if valid:
            decision = self._detector.decide(cut.window, values)
        else:
            decision = Decision()
            self._detector.skip()
            self._check_unit(cut)
        event = side = None
        if self._awaiting_hop:
            step = self._awaiting_hop.popleft()
            event, side = step.event, step.task
            # A fault or a gap since the step must not leave its detection without a p.
            decision = decision if decision.p <= step.p else Decision(step.p, step.evidence)
        elif not isinstance(self._detector, SteppingDetector) and self._fires(decision.p, cut.time):
            event = self._detector.label
            self._announce(event, cut.sample)
        values |= self._measuring.update(cut.window, self._only_shown)
        return Hop(
            time=cut.time,
            sample=cut.sample,
            values=values,
            p=decision.p,
            evidence=decision.evidence,
            valid=valid,
            event=event,
            side=side,
            artefacts=cut.artefacts,
            quality=cut.quality,
        )

    def _fires(self, p: float, time: float) -> bool:
        if fires := p < self._detector.alpha and time - self._last_event_s >= self._refractory_s:
            self._last_event_s = time
        return fires

    def _announce(self, event: str, sample: int) -> None:
        """A hop's test has fired, and its other measures are still to come."""

    def _check_unit(self, cut: Cut) -> None:
        if not self._has_checked_unit and set(cut.quality) == {"flat"}:
            self._has_checked_unit = True
            if VOLTS_SD[0] < np.median(cut.window.data.std(axis=1)) < VOLTS_SD[1]:
                warn("Every channel reads as flat: the samples look like volts, and microvolts are expected.")


class LiveEngine(Engine):
    """What the run loop needs beyond the public engine."""

    on_event: Callable[[str, int], None]
    """Given an untrained detector's event and its input sample, before any measure that is only shown."""

    @property
    def windower(self) -> Windower:
        return self._windower

    @property
    def detector(self) -> Detector:
        return self._detector

    def _announce(self, event: str, sample: int) -> None:
        self.on_event(event, sample)

    def _check_unit(self, cut: Cut) -> None:
        """A live run checks the amplitude itself, and names the option that fixes it."""


def check_config(config: Config, model: Model | None = None, projection: Projection | None = None) -> None:
    """Refuse what is wrong whatever the source: unknown measures and parameters, or a model that misfits."""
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
        return "calibrated model"
    if settings.test == "none":
        return "no detector"
    return f"{settings.test} test, {settings.direction} in {settings.measure}"
