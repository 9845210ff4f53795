"""A user's fitted estimators inside a model file. They are stored with skops, which does not use pickle."""

import base64
import importlib
import importlib.metadata
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from pydantic import Field, PrivateAttr

from rtcx._utils.plugins import describe_failure
from rtcx.config import Settings
from rtcx.errors import InputError, listed, warn

MAX_UNPACKED_BYTES = 500_000_000
_NUMERICAL_PACKAGES = ("numpy", "scipy", "sklearn")
_OWN_TYPES = ("rtcx.study.transformer.ComplexityFeatures",)
# Restoring an object can run code, as it does for scipy.stats distributions, so few classes are allowed.
_SAFE_CLASSES = re.compile(r"sklearn\.[\w.]+|numpy\.dtype")
_SAFE_FUNCTIONS = re.compile(
    r"numpy\.((linalg|fft)\.)?\w+|(scipy\.(signal|special|linalg|fft)|sklearn\.(metrics|feature_selection))\.[\w.]+"
)
# Names that are refused even so, because they can access files or run programs. No estimator needs them.
_NOT_NUMERICAL = re.compile(
    r"test|f2py|distutils|ctypes|npyio|datasource|externals|datasets|\.io\b|\.__|\._lib\b|\.utils\.(?!_bunch)"
    r"|\.(load|save|savez|savez_compressed|loadtxt|savetxt|genfromtxt|fromfile|fromregex|memmap|open_memmap)$"
)


class FittedEstimators(NamedTuple):
    """The two fitted copies of a user's estimator."""

    detector: Any
    """Classifies any task (1) against rest (0)."""
    task_classifier: Any
    """Classifies which task it is. None if the tasks are not distinguished."""


class StoredEstimator(Settings):
    """A user's fitted estimators, as stored under the key `estimator` of a model file."""

    name: str
    window_samples: int = Field(ge=2)
    tasks: tuple[str, ...] = Field(max_length=100)
    """The classes of the task classifier, in order."""
    task_gain: float
    """The factor that brings the task classifier's scores to the scale of the detector's scores."""
    versions: dict[str, str]
    """The version of each package whose types are stored."""
    skops: str = Field(repr=False)
    """The archive that `skops.io.dumps` made, in base 64."""
    _fitted: FittedEstimators | None = PrivateAttr(default=None)

    @classmethod
    def of(cls, fitted: FittedEstimators, **fields: Any) -> Self:
        """Store fitted estimators. The result also keeps the objects, so they need not be restored."""
        archive = _dump(list(fitted))
        types = _unknown_types(archive)
        if missing := [name for name in types if not _can_be_found(name)]:
            warn(
                f"A saved copy of this model cannot be loaded, since {listed(missing, 4)} cannot be found "
                "by name. Define it with `def` or `class` at the top level of a file."
            )
        versions = _versions({"numpy", "sklearn", *map(_package, types)})
        stored = cls(skops=base64.b64encode(archive).decode(), versions=versions, **fields)
        stored._fitted = fitted
        return stored

    @property
    def fitted(self) -> FittedEstimators:
        return self.load(())

    def load(self, trust: Sequence[str]) -> FittedEstimators:
        """Restore the estimators, if every type in them is safe or is from a package in `trust`."""
        if self._fitted:
            return self._fitted
        import skops.io

        try:
            archive = base64.b64decode(self.skops, validate=True)
            with zipfile.ZipFile(io.BytesIO(archive)) as members:
                if sum(member.file_size for member in members.infolist()) > MAX_UNPACKED_BYTES:
                    raise ValueError(f"it unpacks to over {MAX_UNPACKED_BYTES} bytes")
            types = _unknown_types(archive)
        except Exception as error:
            raise InputError(f"Its estimator is damaged ({error!s:.200}). Calibrate again.") from None
        _check_trust([name for name in types if _package(name) not in trust and not _is_safe_type(name)])
        installed = _versions(
            package for package in self.versions if package in (*_NUMERICAL_PACKAGES, *trust)
        )
        changed = listed(
            f"{package} {self.versions[package]} (now {version})"
            for package, version in installed.items()
            if version != self.versions[package]
        )
        try:
            # scikit-learn would warn once for each estimator.
            with warnings.catch_warnings(action="ignore"):
                self._fitted = FittedEstimators(*skops.io.loads(archive, trusted=types))
        except Exception as error:
            remedy = "Install the package that it needs, or give its file to --plugin."
            remedy = f"It was saved with {changed}. Install that, or calibrate again." if changed else remedy
            raise InputError(f"Its estimator cannot be built: {describe_failure(error)} {remedy}") from None
        if changed:
            warn(
                f"The model was saved with {changed}, and may now decide differently. "
                "Test it, or calibrate again."
            )
        return self._fitted

    def __eq__(self, other: object) -> bool:
        # Compare only the fields, so that it does not matter whether the estimators have been restored.
        return isinstance(other, StoredEstimator) and dict(self) == dict(other)


def packages_in(estimator: Any) -> list[str]:
    """Return the packages that a user must trust in order to load this estimator."""
    types = _unknown_types(_dump(estimator))
    return sorted({_package(name) for name in types if not _is_safe_type(name)})


def _check_trust(refused: list[str]) -> None:
    if packages := sorted(set(map(_package, refused))):
        flags = " ".join(f"--trust {package}" for package in packages)
        raise InputError(
            f"Its estimator uses {listed(refused, 4)}, and loading it would run code from "
            f"{listed(packages)}. If you trust the model's author and that code, "
            f"add {flags} (in Python, trust={packages!r})."
        )


def _dump(estimator: Any) -> bytes:
    import skops.io

    try:
        archive: bytes = skops.io.dumps(estimator, compression=zipfile.ZIP_DEFLATED)
    except Exception as error:
        raise InputError(
            f"skops cannot store this estimator: {describe_failure(error)} "
            "Keep only arrays, numbers and other estimators in its attributes."
        ) from error
    return archive


def _unknown_types(archive: bytes) -> list[str]:
    """Return the names of the types in an archive that skops does not trust by default. Import nothing."""
    import skops.io

    return list(skops.io.get_untrusted_types(data=archive))


def _package(name: str) -> str:
    return name.partition(".")[0]


def _is_safe_type(name: str) -> bool:
    """Return whether a type is safe to load without `trust`.

    Only numerical packages are imported to check.
    """
    if name in _OWN_TYPES:
        return True
    if not (_matches(_SAFE_CLASSES, name) or _matches(_SAFE_FUNCTIONS, name)):
        return False
    module, _, attribute = name.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError):
        # The name may come from another version of scikit-learn. Accept it, so that loading fails with a
        # message about versions. A method of a class, whose path has a capital letter, is refused.
        return module.islower() and _package(name) == "sklearn"
    # A module's attributes include everything that it imports, so check where the object is defined.
    origin = f"{getattr(found, '__module__', '')}.{getattr(found, '__name__', '')}"
    return _matches(_SAFE_CLASSES if isinstance(found, type) else _SAFE_FUNCTIONS, origin)


def _matches(safe: re.Pattern[str], name: str) -> bool:
    return bool(safe.fullmatch(name)) and not _NOT_NUMERICAL.search(name)


def _can_be_found(name: str) -> bool:
    module, _, attribute = name.rpartition(".")
    return hasattr(sys.modules.get(module), attribute)


def _versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the version of each of these packages that is installed, without importing any."""
    versions = {}
    for package in sorted(packages):
        try:
            versions[package] = importlib.metadata.version(
                "scikit-learn" if package == "sklearn" else package
            )
        except (importlib.metadata.PackageNotFoundError, ValueError):
            continue
    return versions
