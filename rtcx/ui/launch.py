"""Open the windows in processes of their own, where Qt can neither delay nor abort the engine."""

from rtcx._utils.children import Child
from rtcx._utils.display import qt_problem
from rtcx.config import Config

__all__ = ["open_dashboard", "open_presenter", "qt_problem"]


def open_dashboard(prefix: str, *, local: bool) -> Child:
    """The dashboard of this machine's engine, at a lower priority. It exits 0 when its window is closed."""
    return Child("rtcx.ui.dashboard.process", {"prefix": prefix, "local": local})


def open_presenter(
    kind: str,
    config: Config,
    seed: int,
    *,
    headless: bool,
    fullscreen: bool,
    feedback: bool,
    attempt_key: bool,
    local: bool,
) -> Child:
    """Sends the session's cues on PREFIX-cues once that has a consumer, and exits 0 after `session/end`."""
    steps = {"kind": kind, "session": config.session.model_dump(), "seed": seed}
    window = {
        "headless": headless,
        "fullscreen": fullscreen,
        "feedback": feedback,
        "attempt_key": attempt_key,
    }
    return Child(
        "rtcx.ui.participant.process", {"prefix": config.lsl.prefix, "local": local, **steps, **window}
    )
