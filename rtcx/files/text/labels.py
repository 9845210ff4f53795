"""Give the event labels of a text file one spelling each."""

import re
import unicodedata

from rtcx.errors import warn

# Matches Cyrillic or Asian text that was decoded as Western European.
_GARBLED = re.compile("[\x80-\xffƒ‘’“”•\ufffd]{3}|ƒ.ƒ|[^ -~]{2}[\x80-\xff]{2}[^ -~]")


class Labels:
    """Map variants such as `Left` and `left.` to the spelling that came first.

    Labels of one or two characters are codes, so `A` and `a` stay distinct.
    """

    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}

    def spelling(self, cell: str) -> str:
        """Return the spelling to use for the label in a cell."""
        text, plain = (
            unicodedata.normalize(form, cell.replace("\0", "").strip()) for form in ("NFC", "NFKC")
        )
        # Use the compatibility form only if it is plain ASCII, as it is for full-width letters.
        text = plain if plain.isascii() else text
        if len(text) < 3:
            return text
        return self._spellings.setdefault(text.casefold().rstrip("."), text.rstrip("."))

    def warn_if_garbled(self, name: str) -> None:
        if garbled := next(filter(_GARBLED.search, self._spellings.values()), None):
            warn(
                f"{name} has labels such as {garbled!r:.40}, perhaps in another code page. Save it as UTF-8."
            )
