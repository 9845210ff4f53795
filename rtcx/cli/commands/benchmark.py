from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from rtcx._utils import plugins
from rtcx._utils.text import printable
from rtcx.cli import options
from rtcx.cli.output import print_table, progress, say
from rtcx.errors import InputError


def command(
    paths: Annotated[
        list[Path], Argument(metavar="PATH...", help="One person's recordings, or a folder of people.")
    ],
    out: options.Out,
    plugin: options.Plugin = None,
    false_alarms: Annotated[
        float, Option("--false-alarms", metavar="RATE", help="Target false alarms per minute at rest.")
    ] = 1.5,
    cue: options.CueLabels = None,
    rest: options.RestFiles = None,
    idle: options.IdleLabels = None,
    config: options.ConfigName = None,
    channels: options.Channels = None,
    sfreq: options.Sfreq = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    variables: options.Variables = None,
    retime: options.Retime = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare your classifiers with rtcx's detector, on the same folds.

    A --plugin file defines `estimator`, or `methods` as a dict of estimators by name. Each is calibrated on
    each person alone, and scored on held-out blocks.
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
            channels=options.split_list(channels),
            sfreq=sfreq,
            unit=unit,
            stream=stream,
            variables=options.split_list(variables),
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
    """Return the arguments `methods` and `window_s`, as the plug-ins define them. rtcx's own comes first."""
    methods: dict[str, Any] = {}
    for name, module in plugins.loaded.items():
        own = getattr(module, "methods", {name: module.estimator} if hasattr(module, "estimator") else {})
        if not isinstance(own, dict):
            raise InputError(
                f'In the plug-in {name}, `methods` must be a dict, such as {{"mine": pipeline}}.'
            )
        if twice := own.keys() & methods.keys():
            raise InputError(f"Several plug-ins define the method {twice.pop()!r}. Rename one.")
        methods |= own
    if not any(estimator is None for estimator in methods.values()):
        methods = {"rtcx": None} | methods
    windows = {module.window_s for module in plugins.loaded.values() if hasattr(module, "window_s")}
    if len(windows) > 1:
        raise InputError("The plug-ins define different values of `window_s`. Give them all the same.")
    return {"methods": methods} | ({"window_s": windows.pop()} if windows else {})
