"""`rtcx benchmark`: compare classifiers on the same cross-validation folds."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit

from rtcx._utils import plugins
from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.output import print_table, progress, say
from rtcx.errors import InputError

EXAMPLES = """
# Compare the classifiers in my_methods.py on study/p01, study/p02 and so on
rtcx benchmark study --plugin my_methods.py --out comparison
"""


def command(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="PATH...",
            help="One person's recordings with cues to imagine a movement, or a folder with a subfolder for "
            "each person.",
        ),
    ],
    out: options.OutFolder,
    cue: options.CueLabels = None,
    rest: options.RestFiles = None,
    idle: options.IdleLabels = None,
    config: Annotated[
        str | None,
        options.config_option(
            "Default: the settings of the first recording if rtcx made it, or else the preset `default`."
        ),
    ] = None,
    false_alarms: options.TargetFalseAlarms = 1.5,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.XdfStream = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
    plugin: options.Plugin = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare your own classifiers with rtcx's detector.

    In a --plugin file, define `estimator` as a scikit-learn classifier, or `methods` as a dict of
    classifiers by name. A classifier needs decision_function or predict_proba. It receives one-second
    windows of filtered EEG in microvolts, with the shape (windows, channels, samples), and the labels 0 for
    rest and 1 for imagery.

    Every method is fitted to each person separately, and cross-validated on the same six folds. The results
    are benchmark_report.html, and tables of hits (cues that were detected within 5 seconds) and false alarms.
    """
    from rtcx.kernels.compiling import announcing_compilation
    from rtcx.study import benchmark
    from rtcx.study.benchmarking.report import REPORT
    from rtcx.study.benchmarking.result import HEADER, cells

    with announcing_compilation(say), progress("Comparing") as advance:
        result = benchmark(
            paths,
            config=None if config is None else options.load_config(config),
            out=out,
            false_alarms=false_alarms,
            cues=cue or (),
            rest=rest or (),
            idle=idle or (),
            **_plugin_methods(),
            **options.reading_arguments(channels, sfreq, unit, stream, variables),
            retime=retime,
            jobs=jobs,
            scheduler=scheduler,
            progress=advance,
        )
    print(*map(printable, (*result.sentences, *result.cautions)), sep="\n", end="\n\n")
    print_table(HEADER, [cells(row) for row in result.table.itertuples()])
    print(printable(f"Report: {out / REPORT}"))
    if result.errors:
        raise Exit(1)


def _plugin_methods() -> dict[str, Any]:
    """Return the `methods` and `window_s` that the plug-ins define, as arguments of `benchmark`.

    rtcx's own detector, which is written as None, is added first unless a plug-in already lists it.
    """
    methods: dict[str, Any] = {}
    for name, module in plugins.loaded.items():
        defined = getattr(module, "methods", {name: module.estimator} if hasattr(module, "estimator") else {})
        if not isinstance(defined, dict):
            raise InputError(
                f'In the plug-in {name}, `methods` must be a dict, such as {{"mine": pipeline}}.'
            )
        if repeated := defined.keys() & methods.keys():
            raise InputError(f"Several plug-ins define the method {repeated.pop()!r}. Rename one.")
        methods |= defined
    if not any(estimator is None for estimator in methods.values()):
        methods = {"rtcx": None} | methods
    windows = {module.window_s for module in plugins.loaded.values() if hasattr(module, "window_s")}
    if len(windows) > 1:
        raise InputError("The plug-ins define different values of `window_s`. Use the same value in each.")
    return {"methods": methods} | ({"window_s": windows.pop()} if windows else {})
