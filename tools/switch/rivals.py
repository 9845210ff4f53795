"""What the detector is measured against. All get the same filtered signal, channels and cues."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace as RiemannTangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from rtcx import Config, Recording
from rtcx._utils.arrays import Floats
from rtcx.detect import version1
from rtcx.detect.tangent import TangentSpace, lagged_gram
from rtcx.study.core.run_engine import cuts
from rtcx.study.scoring.trials import Trials

SPAN_S = 2.0
REACTION_S = 0.5
HOPS_A_SECOND = 5
_VERSION_1_RIDGE = 5.0

Evidence = Callable[[Recording], tuple[Floats, Floats]]
"""The times of a recording's decisions, and the evidence at each."""
Cued = Sequence[tuple[Recording, Trials]]


@functools.lru_cache(maxsize=8)
def _windows(recording: Recording, channels: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
    """The times, the last 2 s and their covariance, for each window whose channels are all good."""
    config = Config(montage=channels, window={"hop_s": 1 / HOPS_A_SECOND})
    span = round(SPAN_S * config.signal.sfreq)
    found = [
        (cut.time, cut.window.data[:, -span:].copy())
        for cut in cuts(recording, config)
        if cut.window.good.all()
    ]
    times, data = map(np.array, zip(*found, strict=True))
    return times, data, Covariances("scm").transform(data) + 1e-6 * np.eye(len(channels))


def _task_share(times: Floats, trials: Trials) -> Floats:
    starts, stops = (each[:, np.newaxis] + REACTION_S for each in (trials.onsets, trials.ends))
    overlaps = np.minimum(times, stops) - np.maximum(times - SPAN_S, starts)
    return np.asarray(overlaps.clip(0).sum(axis=0) / SPAN_S)


def _fit_classifier(classifier: Any, cued: Cued, channels: tuple[str, ...]) -> Evidence:
    """On the windows that lie almost wholly in a task or outside one."""
    shares = np.concatenate([_task_share(_windows(each, channels)[0], trials) for each, trials in cued])
    covariances = np.concatenate([_windows(each, channels)[2] for each, _ in cued])
    clear = np.flatnonzero(np.abs(shares - 0.5) > 0.4)[::2]
    classifier.fit(covariances[clear], shares[clear] > 0.5)

    def evidence(recording: Recording) -> tuple[Floats, Floats]:
        times, _, covariances = _windows(recording, channels)
        return times, classifier.decision_function(covariances)

    return evidence


def csp_lda(cued: Cued, channels: tuple[str, ...]) -> Evidence:
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return _fit_classifier(make_pipeline(CSP(nfilter=min(6, len(channels))), lda), cued, channels)


def tangent_space(cued: Cued, channels: tuple[str, ...]) -> Evidence:
    pipeline = make_pipeline(RiemannTangentSpace(), LogisticRegression(max_iter=1000))
    return _fit_classifier(pipeline, cued, channels)


def version_1(cued: Cued, channels: tuple[str, ...]) -> Evidence:
    """The detector that rtcx 0.1.0 fitted: 2 s of signal once a second, less a baseline of a few seconds."""

    def grams(recording: Recording) -> tuple[Floats, Floats]:
        times, data, _ = _windows(recording, channels)
        return times[::HOPS_A_SECOND], np.array([lagged_gram(each, 2) for each in data[::HOPS_A_SECOND]])

    def features(matrices: Floats) -> Floats:
        return np.array([space.features(each, np.ones(len(channels), bool)) for each in matrices])

    runs = [(*grams(each), trials) for each, trials in cued]
    mean = np.mean([each / np.trace(each) for _, matrices, _ in runs for each in matrices], axis=0)
    space = TangentSpace(mean / mean.diagonal().mean() + 1e-5 * np.eye(len(mean)))
    x = np.concatenate([_centred(features(matrices)) for _, matrices, _ in runs])
    y = np.concatenate([_centred(_task_share(times, trials)) for times, _, trials in runs])
    products = x @ x.T
    weights = x.T @ np.linalg.solve(
        products + _VERSION_1_RIDGE * products.diagonal().mean() * np.eye(len(x)), y
    )

    def evidence(recording: Recording) -> tuple[Floats, Floats]:
        times, matrices = grams(recording)
        contrast = version1.Contrast(hop_s=1.0)
        return times, np.array([contrast.update(score) for score in features(matrices) @ weights])

    return evidence


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(axis=0))


RIVALS = {"Version 1": version_1, "CSP, LDA": csp_lda, "pyRiemann": tangent_space}
