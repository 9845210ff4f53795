"""The one list of measures. A measure's module is imported only when the measure is asked for."""

import importlib
from collections.abc import Mapping
from typing import Any, cast

from rtcx.config import Config
from rtcx.errors import InputError, listed, suggest
from rtcx.measures.streaming import Layout, Measure, Stream

# Each module holds a Measure under the name in capitals, and the public function of that name.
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


def names() -> tuple[str, ...]:
    return tuple(MODULES)


def find(name: str) -> Measure:
    if name not in MODULES:
        raise InputError(f"{name!r} is not a measure. {suggest(name, MODULES)} `rtcx measures` lists them.")
    return cast(Measure, getattr(importlib.import_module(f"rtcx.measures.{MODULES[name]}"), name.upper()))


def open_stream(name: str, layout: Layout, parameters: Mapping[str, Any]) -> Stream:
    """The measure's stream for these windows. `parameters` is its table under [parameters.NAME]."""
    measure = find(name)
    return measure.stream(layout, measure.parameters.checked(dict(parameters), f"parameters.{name}"))


def band_warning(config: Config) -> str | None:
    """A warning if the config's filter removes much of what its spectral measures compare."""
    spectral = [name for name in config.measures if MODULES.get(name) == "spectral"]
    band = config.signal.band_hz
    if not spectral or not band or (band[0] <= 1 and band[1] >= 40):
        return None
    return (
        f"Only {band[0]:g}-{band[1]:g} Hz passes the filter, which limits {listed(spectral, most=4)}. "
        "For the whole spectrum, set band_hz = [0.5, 50] under [signal] in a config file."
    )
