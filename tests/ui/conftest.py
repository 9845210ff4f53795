import gc
import os
import sys
from pathlib import Path

import pytest

_windows = set()


@pytest.fixture(scope="session")
def application():
    """A Qt application in this process, with no display."""
    from rtcx.ui import theme

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QT_QPA_PLATFORM", "offscreen")
        # One pixel of a widget is then one pixel of its picture.
        patch.setenv("QT_FONT_DPI", "96")
        if sys.platform == "win32":
            # There the offscreen platform does not find the system's fonts, and would draw no text.
            patch.setenv("QT_QPA_FONTDIR", str(Path(os.environ["WINDIR"], "Fonts")))
        return theme.application()


@pytest.fixture
def qt(application):
    """Qt crashes if the collector frees a widget in another thread. So no window is ever freed."""
    gc.disable()
    yield application
    application.closeAllWindows()
    _windows.update(application.topLevelWidgets())
    gc.collect(0)
    gc.enable()
