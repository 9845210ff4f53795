"""The process behind `launch.open_presenter`."""

import socket
from collections import deque

from rtcx._utils.children import join_parent
from rtcx.config import SessionTiming
from rtcx.live import lsl
from rtcx.live.outputs.engine_client import EngineClient
from rtcx.live.sessions.cue_schedule import TRAIN, schedule
from rtcx.live.sessions.cue_sender import CueSender, Stage, present_headless


def main() -> None:
    stages: deque[Stage] = deque()
    settings, stop = join_parent(lambda stage: stages.append(Stage(*stage)))
    if settings["local"]:
        lsl.stay_local()
    kind = settings["kind"]
    steps = (
        [] if kind == TRAIN else schedule(kind, SessionTiming.checked(settings["session"]), settings["seed"])
    )
    with CueSender(settings["prefix"], steps, stages) as presenter:
        if settings["headless"]:
            present_headless(presenter, stop)
            return
        from rtcx.ui.participant.window import open_window, present

        options = {name: settings[name] for name in ("fullscreen", "attempt_key")}
        window = open_window(presenter, kind, steps, **options)
        if not (settings["feedback"] or kind == TRAIN):
            present(presenter, window, stop, feedback=False)
            return
        with EngineClient(settings["prefix"], host=socket.gethostname(), with_samples=False) as engine:
            present(presenter, window, stop, feedback=settings["feedback"], engine=engine)


if __name__ == "__main__":
    main()
