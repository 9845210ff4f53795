"""The participant's window, in this process and in its own as a session starts it."""

import contextlib
import subprocess

import pytest

from rtcx.live import lsl
from rtcx.sessions.presenter import Scene, WindowPresenter
from rtcx.ui import theme
from rtcx.ui.participant.window import CueWindow
from tests.commands import wait_until
from tests.sessions.german import protocol_file
from tests.ui.pictures import count_pixels


def test_a_scene_is_stamped_once_shown_the_space_bar_marks_an_attempt_and_escape_closes(x_display):
    attempts, before = [], lsl.now()
    with contextlib.closing(WindowPresenter(attempts.append, fullscreen=True)) as presenter:
        presenter.show(Scene("Get ready", cross=True))
        shown_at = wait_until(presenter.shown_at)
        subprocess.run(["xdotool", "mousemove", "400", "300", "key", "space", "Escape"], check=True)
        wait_until(lambda: presenter.exit_status is not None)
    assert presenter.exit_status == 0
    assert before < shown_at < attempts[0] < lsl.now()


@pytest.mark.parametrize("hand", ["left", "right"])
def test_the_arrow_points_to_the_hand_and_fills_at_the_cue(qt, hand):
    window = CueWindow(print)
    halves = {"left": (0, 0, 450, 640), "right": (450, 0, 450, 640)}

    def blue_by_side(**look):
        window.present(Scene(cross=True, **look))
        return {side: count_pixels(window.grab().copy(*box), theme.SKY) for side, box in halves.items()}

    outlined, filled = (blue_by_side(symbol=f"{hand} arrow", is_filled=each) for each in (False, True))
    assert 0 < outlined[hand] == sum(outlined.values()) < filled[hand] / 3
    assert sum(blue_by_side().values()) == 0


def test_a_detection_is_marked_for_a_second_but_not_over_instructions(qt):
    window = CueWindow(print)

    def yellow(scene, now):
        window.present(scene)
        window.animate(now)
        return count_pixels(window.grab(), theme.YELLOW)

    window.show_feedback(None, "Detected", 0.0)
    assert yellow(Scene("Block 1", "Read this.", cross=True), 0.1) == 0
    assert yellow(Scene(cross=True), 0.2) > 100
    assert yellow(Scene(cross=True), 1.1) == 0


def test_the_bar_eases_to_the_level_and_falls_when_levels_stop(qt):
    window = CueWindow(print)
    window.present(Scene(cross=True, has_bar=True))

    def green_at(now):
        window.show_feedback(0.9, None, now)
        window.animate(now)
        return count_pixels(window.grab(), theme.GREEN)

    window.animate(0.0)
    assert 0 < green_at(0.04) < green_at(0.08)
    assert green_at(2.0) == 0
    assert window.bar.height == pytest.approx(0.9, abs=1e-3)
    window.animate(5.0)
    assert window.bar.height < 0.01


def test_an_image_replaces_the_symbol_and_is_faint_until_the_cue(qt, tmp_path):
    window = CueWindow(print)
    assert window.load_image("a", str(protocol_file(tmp_path).with_name("zunge.png")))

    def red_and_blue(**look):
        window.present(Scene(cross=True, symbol="left arrow", image="a", **look))
        return [count_pixels(window.grab(), shade) for shade in ("#ff0000", theme.SKY)]

    assert red_and_blue() == [0, 0]
    assert red_and_blue(is_filled=True) == [pytest.approx(211 * 282, rel=0.03), 0]


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("text", ["<b>A long & wordy line</b> " * 70, "W" * 2000, "A line\n" * 60], ids=len)
def test_a_long_text_stays_inside_the_window(qt, text, cross):
    window = CueWindow(print)
    window.present(Scene(text[:200], text, cross=cross))
    picture = window.grab()
    assert count_pixels(picture, theme.BACKGROUND) < 900 * 640 - 1000
    for x, y, width, height in [(0, 0, 900, 4), (0, 636, 900, 4), (0, 0, 60, 640), (840, 0, 60, 640)]:
        assert count_pixels(picture.copy(x, y, width, height), theme.BACKGROUND) == width * height
