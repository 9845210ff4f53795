"""The registry of all measures. A measure's module is imported only when the measure is first used."""

import importlib
import importlib.metadata
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, cast

from rtcx._utils.plugins import describe_failure
from rtcx.config import Config
from rtcx.errors import InputError, listed, suggest
from rtcx.measures.custom import CustomMeasure
from rtcx.measures.streaming import Layout, Measure, Stream

Function = TypeVar("Function", bound=Callable[..., Any])

# The module of each built-in measure. It defines a function with the measure's name, and a `Measure` with
# that name in upper case.
MODULES = {
    "omega": "embedding_svd",
    "omega_spatial": "embedding_svd",
    "omega_temporal": "embedding_svd",
    "omega_laplacian": "laplacian",
    "sample_entropy": "sampen",
    "omega_focus": "focus",
    "focus_map": "focus",
    "mu_power_fraction": "spectral",
    "delta_intensity": "spectral",
    "theta_intensity": "spectral",
    "alpha_intensity": "spectral",
    "beta_intensity": "spectral",
    "gamma_intensity": "spectral",
    "delta_intensity_ratio": "spectral",
    "theta_intensity_ratio": "spectral",
    "alpha_intensity_ratio": "spectral",
    "beta_intensity_ratio": "spectral",
    "gamma_intensity_ratio": "spectral",
    "spectral_entropy": "spectral",
    "petrosian_fd": "roughness",
    "higuchi_fd": "roughness",
    "hjorth_mobility": "roughness",
    "hjorth_complexity": "roughness",
    "dfa": "roughness",
    "hurst_exponent": "roughness",
    "svd_entropy": "singular",
    "fisher_information": "singular",
    "approximate_entropy": "phase_space",
    "lempel_ziv": "symbolic",
    "lempel_ziv_1976": "symbolic",
    "permutation_entropy": "symbolic",
    "lyapunov_exponent": "phase_space",
    "correlation_dimension": "phase_space",
    "correlation_entropy": "phase_space",
    "dfa_hurst": "roughness",
    "lyapunov_small_scale": "sdle",
    "lyapunov_large_scale": "sdle",
    "delta_energy": "spectral",
    "theta_energy": "spectral",
    "alpha_energy": "spectral",
    "beta_energy": "spectral",
    "count_above_level": "singular_counts",
    "count_to_sum": "singular_counts",
    "count_above_share": "singular_counts",
    "count_to_share": "singular_counts",
    "scree_count": "singular_counts",
    "restricted_entropy": "singular",
    "fisher_measure": "singular",
    "restricted_fisher_measure": "singular",
    "singular_vector_angle": "angle",
}


ENTRY_POINTS = "rtcx.measures"
CUSTOM: dict[str, CustomMeasure] = {}
"""The measures that the user has registered, and those loaded so far from installed packages."""


def names() -> tuple[str, ...]:
    """Return the name of every measure: built in, registered, or offered by an installed package."""
    return tuple(dict.fromkeys((*MODULES, *CUSTOM, *_entry_points())))


def find(name: str) -> Measure:
    """Return the measure with this name. Raises `InputError` if there is none."""
    if name in MODULES:
        return cast(Measure, getattr(importlib.import_module(f"rtcx.measures.{MODULES[name]}"), name.upper()))
    if name not in CUSTOM:
        _load_entry_point(name)
    return CUSTOM[name]


def has_custom(measures: Iterable[str]) -> bool:
    """Return whether any of these measures is user-defined. Its code may have changed between two runs."""
    return any(name not in MODULES for name in measures)


def _entry_points() -> dict[str, importlib.metadata.EntryPoint]:
    return {entry.name: entry for entry in importlib.metadata.entry_points(group=ENTRY_POINTS)}


def _load_entry_point(name: str) -> None:
    if not (entry := _entry_points().get(name)):
        raise InputError(
            f"{name!r} is not a measure. {suggest(name, names())} `rtcx measures` lists them. "
            "If it is your own, give its file to --plugin."
        )
    try:
        function = entry.load()
    except Exception as error:
        raise InputError(
            f"The measure {name} cannot be loaded from {entry.module}: {describe_failure(error)} "
            "Reinstall or remove that package."
        ) from error
    register(name, function)


def register(name: str, function: Callable[..., Any]) -> None:
    """Add a user's function as a measure. A second function of the same name replaces the first."""
    if name in MODULES or name in ("time", "p", "valid", "evidence"):
        raise InputError(f"rtcx already uses the name {name!r}. Give the function another name.")
    CUSTOM[name] = CustomMeasure.of(name, function)


def measure(function: Function) -> Function:
    """Register a function as a measure, under its own name.

    The measure then works wherever a built-in one does: in a config, in tables and outlets, on the dashboard,
    as the measure of the t-test, and in `compare`. For the command line, put it in a file and give that to
    `--plugin`.

    Parameters
    ----------
    function : callable
        It is called as `function(window, sfreq)`, with the filtered window as (n_channels, n_samples) in
        microvolts. It returns one number for each channel, or else a single number, which is NaN while any
        channel is bad. Further parameters need defaults, and a config sets them under `[parameters.NAME]`.

    Returns
    -------
    callable
        The function itself.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> @rtcx.measure
    ... def peak_to_peak(window, sfreq):
    ...     return np.ptp(window, axis=-1)
    >>> engine = rtcx.Engine(rtcx.Config(measures=["peak_to_peak"]), 125, ["C3", "C4"])
    >>> engine.push(np.random.default_rng(0).normal(0, 20, (2, 500)))[0].values["peak_to_peak"].shape
    (2,)
    """
    register(getattr(function, "__name__", ""), function)
    return function


def open_stream(name: str, layout: Layout, parameters: Mapping[str, Any]) -> Stream:
    """Create a measure's stream for this layout. `parameters` is the config's table [parameters.NAME]."""
    measure = find(name)
    return measure.stream(layout, measure.parameters.checked(dict(parameters), f"parameters.{name}"))


def band_warning(config: Config) -> str | None:
    """Return a warning if the config's filter removes much of the band that its spectral measures use."""
    spectral = [name for name in config.measures if MODULES.get(name) == "spectral"]
    band = config.signal.band_hz
    if not spectral or not band or (band[0] <= 1 and band[1] >= 40):
        return None
    return (
        f"Only {band[0]:g}-{band[1]:g} Hz passes the filter, which limits {listed(spectral, most=4)}. "
        "For the whole spectrum, set band_hz = [0.5, 50] under [signal] in a config file."
    )
