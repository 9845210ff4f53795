"""Shared parts of the measures' docstrings, and the decorator that inserts them."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

SERIES = "array_like, shape (..., n_samples)"
CHANNELS = "array_like, shape (..., n_channels, n_samples)"
_VALUES = "float or ndarray, shape (...)"

Entry = str | tuple[str, str]
"""A description, or a type and a description."""

_PARAMETERS: dict[str, Entry] = {
    "x": (SERIES, "One series or many, with time last, such as (n_epochs, n_channels, n_samples)."),
    "m": "The embedding dimension: the number of samples in a delay vector.",
    "lag": "The embedding delay, in samples.",
    "r": "The tolerance, in population SDs of the series.",
    "separation": "The Theiler window: vectors fewer than this many samples apart are not paired. "
    "By default (m - 1) * lag.",
    "sfreq": "The sampling rate, in Hz.",
    "workers": "The number of threads, or -1 for one on each core. The values do not depend on it.",
}

_REFERENCES = {
    "Bandt": "Bandt and Pompe (2002). Permutation entropy: a natural complexity measure for time series. "
    "Physical Review Letters 88, 174102.",
    "Bao": "Bao, Liu and Zhang (2011). PyEEG: an open source Python module for EEG/MEG feature extraction. "
    "Computational Intelligence and Neuroscience, 406391.",
    "Gao": "Gao, Hu and Tung (2011). Complexity measures of brain wave dynamics.",
    "Grassberger D2": "Grassberger and Procaccia (1983). Characterization of strange attractors. "
    "Physical Review Letters 50, 346-349.",
    "Grassberger K2": "Grassberger and Procaccia (1983). Estimation of the Kolmogorov entropy from a chaotic "
    "signal. Physical Review A 28, 2591-2593.",
    "Higuchi": "Higuchi (1988). Approach to an irregular time series on the basis of the fractal theory. "
    "Physica D 31, 277-283.",
    "Hjorth": "Hjorth (1970). EEG analysis based on time domain properties. "
    "Electroencephalography and Clinical Neurophysiology 29, 306-310.",
    "Lempel": "Lempel and Ziv (1976). On the complexity of finite sequences. "
    "IEEE Transactions on Information Theory 22, 75-81.",
    "Marzio": "Marzio (1999). Complexity measures of electroencephalographic data. "
    "MSc thesis, Aston University.",
    "Peng": "Peng, Havlin, Stanley and Goldberger (1995). Quantification of scaling exponents and crossover "
    "phenomena in nonstationary heartbeat time series. Chaos 5, 82-87.",
    "Petrosian": "Petrosian (1995). Kolmogorov complexity of finite sequences and recognition of different "
    "preictal EEG patterns. IEEE Symposium on Computer-Based Medical Systems, 212-217.",
    "Pincus": "Pincus (1991). Approximate entropy as a measure of system complexity. PNAS 88, 3017-3026.",
    "Richman": "Richman and Moorman (2000). Physiological time-series analysis using approximate entropy and "
    "sample entropy. American Journal of Physiology 278, H2039-H2049.",
    "Roberts": "Roberts, Penny and Rezek (1999). Temporal and spatial complexity measures for EEG-based "
    "brain-computer interfacing.",
    "Wolf": "Wolf, Swift, Swinney and Vastano (1985). Determining Lyapunov exponents from a time series. "
    "Physica D 16, 285-317.",
}

# If an example uses one of these names, the line that defines it is inserted before the example.
_SIGNALS = {
    "sine": "np.sin(0.5 * np.arange(500))  # 10 Hz, if sampled at 125 Hz",
    "noise": "np.random.default_rng(0).normal(size=500)",
    "walk": "np.random.default_rng(0).normal(size=500).cumsum()",
    "epochs": "np.random.default_rng(0).normal(size=(30, 22, 500))",
}


def documented(*references: str, returns: Entry, **parameters: Entry) -> Callable[[Function], Function]:
    """Insert NumPy-style Parameters, Returns and References sections before a docstring's Examples.

    Types and defaults come from the signature. `parameters` describes the parameters that are not in the
    shared table. If `returns` gives no type, the result is documented as one value per series.
    """

    def complete(function: Function) -> Function:
        # Python drops docstrings when it is run with -OO.
        if function.__doc__:
            definition, examples = inspect.cleandoc(function.__doc__).split("\n\nExamples\n--------\n")
            arguments = inspect.signature(function).parameters.values()
            sections = {
                "Parameters": [_parameter(each, (_PARAMETERS | parameters)[each.name]) for each in arguments],
                "Returns": [_entry(*returns) if isinstance(returns, tuple) else _one_value_each(returns)],
                "References": [_wrapped(_REFERENCES[key], "", "    ") for key in references],
                "Examples": [*_example_setup(function.__name__, examples), examples],
            }
            parts = (
                "\n".join([title, "-" * len(title), *lines]) for title, lines in sections.items() if lines
            )
            function.__doc__ = "\n\n".join([definition, *parts])
        return function

    return complete


def _parameter(parameter: inspect.Parameter, entry: Entry) -> str:
    kind, description = entry if isinstance(entry, tuple) else (parameter.annotation, entry)
    default = "" if parameter.default is parameter.empty else f", default {parameter.default!r}"
    return _entry(f"{parameter.name} : {kind}{default}", description)


def _one_value_each(description: str) -> str:
    return _entry(_VALUES, f"{description} A series that is flat or not finite gives NaN.")


def _entry(head: str, description: str) -> str:
    return f"{head}\n{_wrapped(description, '    ', '    ')}"


def _wrapped(text: str, first: str, others: str) -> str:
    return textwrap.fill(text, 104, initial_indent=first, subsequent_indent=others, break_on_hyphens=False)


def _example_setup(name: str, examples: str) -> list[str]:
    code = "\n".join(line for line in examples.splitlines() if line.startswith(">>>"))
    signals = [
        f">>> {signal} = {how}" for signal, how in _SIGNALS.items() if re.search(rf"\b{signal}\b", code)
    ]
    numpy = [">>> import numpy as np"] if signals or "np." in code else []
    return [*numpy, f">>> from rtcx.measures import {name}", *signals]
