"""Build another platform's environment on this Linux x86-64 machine, and run the tests in it.

python3 tools/platforms.py windows [...]   the Windows build of Python and of each dependency, under Wine
python3 tools/platforms.py newest [...]    the newest Python for which every dependency has a wheel
python3 tools/platforms.py arm [...]       Linux on aarch64, under qemu (by default, kernels and engine)

Further arguments go to pytest. If the first of them is `python`, the rest go to that environment's Python
instead, as in: python3 tools/platforms.py windows python -m rtcx doctor
"""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENTS = (ROOT / ".platforms").resolve()
NEWEST_PYTHON = "3.14"
# Before 3.13, Python's clocks on Windows tick only every 16 ms, so an older version is the harder test.
EMULATED_PYTHON = "3.12"
LINTERS = ("ruff", "mypy", "import-linter")
SYSTEM_PACKAGES = {
    "windows": (
        "wine",
        "wine64",
        "binutils-mingw-w64-x86-64",
        "xvfb",
        "xauth",
        "fonts-wine",
        "iproute2",
    ),
    "newest": ("gcc", "iproute2"),
    "arm": ("qemu-user", "libc6-arm64-cross", "libstdc++6-arm64-cross", "iproute2"),
}
DEFAULT_TESTS = {"arm": ("tests/kernels", "tests/engine")}
ARM_LIBRARIES = "/usr/aarch64-linux-gnu"


def run(*command: str | Path, **options) -> None:
    """Run one step of a build, and exit if it fails."""
    if subprocess.run(command, stdout=sys.stderr, **options).returncode:
        sys.exit(f"This step failed; see above: {shlex.join(map(str, command))}")


def check_system(platform: str) -> None:
    """Exit with the command to install whatever this machine lacks."""
    if sys.platform != "linux" or os.uname().machine != "x86_64" or not shutil.which("dpkg"):
        sys.exit("This script needs Debian or Ubuntu on x86-64.")
    if not shutil.which("micromamba"):
        sys.exit("This script takes Python from conda-forge. Install micromamba, and put it on the PATH.")
    packages = SYSTEM_PACKAGES[platform]
    if missing := [p for p in packages if subprocess.run(["dpkg", "-s", p], capture_output=True).returncode]:
        sys.exit(f"System packages are missing. Run: sudo apt-get install {' '.join(missing)}")


def requirements() -> list[str]:
    """Return the dependencies of rtcx and of its tests, from pyproject.toml."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    everything = [*project["dependencies"], *project["optional-dependencies"]["dev"]]
    return [each for each in everything if re.split(r"[^\w-]", each)[0] not in LINTERS]


def conda_environment(prefix: Path, package: str, conda_platform: str = "linux-64") -> Path:
    """Install one conda-forge package in a folder of its own, unless it is already there."""
    if not (stamp := prefix / f"{package}.done").exists():
        create = ("micromamba", "create", "--yes", "--quiet", "--override-channels", "--channel=conda-forge")
        shutil.rmtree(prefix, ignore_errors=True)
        run(*create, "--prefix", prefix, "--platform", conda_platform, package)
        stamp.touch()
    return prefix


def install_requirements(site_packages: Path, python_version: str, *uv_options: str) -> None:
    """Install the requirements, once for each state of them.

    This uses uv because pip evaluates a requirement's markers for the host, and not for the target.
    """
    wanted = hashlib.sha256(repr(requirements()).encode()).hexdigest()
    stamp = site_packages / "requirements.done"
    if not stamp.exists() or stamp.read_text() != wanted:
        uv = conda_environment(ENVIRONMENTS / "uv", "uv") / "bin" / "uv"
        target = ("--target", site_packages, "--python-version", python_version)
        run(uv, "pip", "install", "--quiet", *target, *uv_options, *requirements())
        stamp.write_text(wanted)


def without_network(*command: str | Path) -> list[str | Path]:
    """Wrap a command so that it runs in a new network namespace, which has only a loopback device."""
    as_root = () if os.geteuid() == 0 else ("--map-root-user",)
    return ["unshare", "--net", *as_root, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *command]


def build_newest(folder: Path, variables: dict[str, str]) -> list[str | Path]:
    """Build the environment with the newest Python, and return the command that starts its Python."""
    prefix = conda_environment(folder / "python", f"python={NEWEST_PYTHON}")
    python = prefix / "bin" / "python"
    site_packages = prefix / "lib" / f"python{NEWEST_PYTHON}" / "site-packages"
    install_requirements(site_packages, NEWEST_PYTHON, "--python", str(python))
    return [python]


def build_arm(folder: Path, variables: dict[str, str]) -> list[str | Path]:
    """Build the aarch64 environment, and return the command that starts its Python."""
    prefix = conda_environment(folder / "python", f"python={EMULATED_PYTHON}", "linux-aarch64")
    site_packages = prefix / "lib" / f"python{EMULATED_PYTHON}" / "site-packages"
    wheels = ("--python-platform=aarch64-manylinux_2_36", "--only-binary=:all:")
    # pynput needs evdev, which has no wheel.
    (excluded := folder / "excluded.txt").write_text("evdev\n")
    install_requirements(site_packages, EMULATED_PYTHON, *wheels, f"--excludes={excluded}")
    # Python takes this script for sys.executable, so that its child processes run under qemu too.
    launcher = prefix / "bin" / "emulated-python"
    python = shlex.quote(str(prefix / "bin" / f"python{EMULATED_PYTHON}"))
    launcher.write_text(
        f'#!/bin/sh\nexec qemu-aarch64 -cpu neoverse-n1 -L {ARM_LIBRARIES} -0 "$0" {python} "$@"\n'
    )
    launcher.chmod(0o755)
    variables.setdefault("PYTEST_TIMEOUT", "1800")
    return [launcher]


def build_windows(folder: Path, variables: dict[str, str]) -> list[str | Path]:
    """Build the Windows environment, and return the command that starts its Python."""
    prefix = conda_environment(folder / "python", f"python={EMULATED_PYTHON}", "win-64")
    wheels = ("--python-platform=x86_64-pc-windows-msvc", "--only-binary=:all:")
    install_requirements(prefix / "Lib" / "site-packages", EMULATED_PYTHON, *wheels)
    fill_gaps_of_wine(prefix)
    for name in ("PYTHONPATH", "LSLAPICFG", "NUMBA_CACHE_DIR", "RTCX_TEST_DATA"):
        variables[name] = windows_path(variables[name])
    variables |= {
        "WINEPREFIX": str(folder / "wine"),
        "WINEPATH": windows_path(prefix / "Library" / "bin"),
        "WINEDEBUG": "-all",
        # Wine's own ucrtbase lacks the complex functions that NumPy calls.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe,winemenubuilder.exe=;ucrtbase=n,b",
        "LC_ALL": "C.UTF-8",
    }
    wine = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24", "wine"]
    if not (stamp := folder / "wine.done").exists():
        version = ("reg", "add", r"HKCU\Software\Wine", "/v", "Version", "/d", "win10", "/f")
        run(*without_network(*wine, *version), env=variables)
        run("wineserver", "--wait", env=variables)
        for font in Path("/usr/share/wine/fonts").glob("tahoma*.ttf"):
            shutil.copy(font, folder / "wine" / "drive_c" / "windows" / "Fonts")
        stamp.touch()
    return [*wine, prefix / "python.exe"]


def fill_gaps_of_wine(prefix: Path) -> None:
    """Work around the functions of Windows 10 that Wine 8 lacks."""
    # The `platform` module would abort in propsys.VariantToString. It also works without WMI.
    (prefix / "DLLs" / "_wmi.pyd").unlink(missing_ok=True)
    # shutil copies files itself where there is no CopyFile2.
    startup = prefix / "Lib" / "site-packages" / "sitecustomize.py"
    startup.write_text("import _winapi\n\ndel _winapi.CopyFile2\n")
    # pyserial looks this function up when it is imported, but calls it only to report an error.
    listing = prefix / "Lib" / "site-packages" / "serial" / "tools" / "list_ports_windows.py"
    if (missing := b"cfgmgr32.CM_MapCrToWin32Err") in (source := listing.read_bytes()):
        listing.unlink()  # It is a hard link into uv's cache, which must not change.
        listing.write_bytes(
            source.replace(missing, b"ctypes.WINFUNCTYPE(DWORD, DWORD, DWORD)(lambda _, code: code)")
        )
    # Extensions written in Rust, such as pydantic-core, take their random numbers from this DLL.
    if not (dll := prefix / "bcryptprimitives.dll").exists():
        exports, empty = dll.with_suffix(".def"), dll.with_suffix(".o")
        exports.write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
        run("x86_64-w64-mingw32-as", "-o", empty, os.devnull)
        run("x86_64-w64-mingw32-ld", "--shared", "--entry=0", "-o", dll, empty, exports)


def windows_path(path: str | Path) -> str:
    """Return the name that a Linux path has under Wine."""
    return "Z:" + str(Path(path).absolute()).replace("/", "\\")


def loopback_config() -> str:
    """Return the LSL settings of `--local`. They are read as text, since rtcx may not be installed here."""
    source = (ROOT / "rtcx" / "live" / "lsl.py").read_text("utf-8")
    return re.search(r'LOOPBACK_CONFIG = """\\\n(.+?)"""', source, re.DOTALL)[1]


def main() -> None:
    builders = {"windows": build_windows, "newest": build_newest, "arm": build_arm}
    if len(sys.argv) < 2 or sys.argv[1] not in builders:
        sys.exit(__doc__)
    platform, *arguments = sys.argv[1:]
    check_system(platform)
    (folder := ENVIRONMENTS / platform).mkdir(parents=True, exist_ok=True)

    (lsl_config := folder / "lsl_api.cfg").write_text(loopback_config())
    variables = {"RTCX_TEST_DATA": str(ROOT.parent / "shared" / "data"), **os.environ}
    variables |= {
        "PYTHONPATH": str(ROOT),
        "LSLAPICFG": str(lsl_config),
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
    }
    # Without cached bytecode, each of the many child processes would compile NumPy and the rest again.
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    python = builders[platform](folder, variables)
    if arguments[:1] == ["python"]:
        arguments = arguments[1:]
    else:
        os.chdir(ROOT)
        paths = " ".join(DEFAULT_TESTS.get(platform, ("tests",)))
        arguments = [
            "-m",
            "pytest",
            "-o",
            f"testpaths={paths}",
            "-o",
            f"cache_dir=.pytest_cache/{platform}",
            *arguments,
        ]
    os.execvpe("unshare", without_network(*python, *arguments), variables)


if __name__ == "__main__":
    main()
