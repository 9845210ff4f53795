import gc
import sys

import pytest

_windows = set()


@pytest.fixture(scope="session")
def application():
    """A Qt application in this process. Except on Windows, it needs no display."""
    from rtcx.ui import theme

    with pytest.MonkeyPatch.context() as patch:
        # On Windows, Qt 5's offscreen platform has no fonts, and crashes when it shows a message box.
        patch.setenv("QT_QPA_PLATFORM", "windows" if sys.platform == "win32" else "offscreen")
        # One pixel of a widget is then one pixel of its picture.
        patch.setenv("QT_FONT_DPI", "96")
        application = theme.application()
    # A test cannot type into the system's own file dialog.
    application.setAttribute(theme.Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    return application


@pytest.fixture
def qt(application):
    """Qt crashes if the collector frees a widget in another thread. So no window is ever freed."""
    gc.disable()
    yield application
    application.closeAllWindows()
    _windows.update(application.topLevelWidgets())
    gc.collect(0)
    gc.enable()
