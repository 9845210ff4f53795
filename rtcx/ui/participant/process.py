"""The child process that draws the participant's window."""

from collections import deque
from pathlib import Path
from typing import Any

from rtcx._utils.children import join_parent, send_to_parent
from rtcx.live import lsl
from rtcx.sessions.presenter import Scene

POLL_S = 0.005


def main() -> None:
    """Show each scene that the session sends, and reply with the time at which it appeared."""
    messages: deque[dict[str, Any]] = deque()
    settings, stop = join_parent(messages.append)
    from rtcx.ui import theme
    from rtcx.ui.participant.window import open_window
    from rtcx.ui.sound import Beeper

    window = open_window(lambda: send_to_parent({"attempt": lsl.now()}), fullscreen=settings["fullscreen"])
    window.set_title(settings["title"])
    for name, path in settings["images"].items():
        if not window.load_image(name, path):
            send_to_parent({"warning": f"Qt cannot read {path}, so it is not shown. Save it as PNG."})
    sounds = {name: Path(path).read_bytes() for name, path in settings["sounds"].items()}
    beeper = Beeper(lambda warning: send_to_parent({"warning": warning}))
    has_appeared = False

    def step() -> float | None:
        nonlocal has_appeared
        # No session starts before its window is on the screen.
        has_appeared = has_appeared or window.windowHandle().isExposed()
        while has_appeared and messages:
            message = messages.popleft()
            if "scene" not in message:
                window.show_feedback(message["level"], message["detected"], lsl.now())
                continue
            window.present(scene := Scene(*message["scene"]))
            send_to_parent({"shown": lsl.now()})
            if scene.beeps:
                beeper.beep(sounds.get(scene.sound))
        window.animate(lsl.now())
        return None if stop.is_set() else POLL_S

    theme.run_window(window, step)


if __name__ == "__main__":
    main()
