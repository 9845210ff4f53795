"""The words that label events in a text file, however each row spells them."""

import re
import unicodedata

from rtcx.errors import warn

# What Cyrillic or Asian text becomes when it is read as Western European.
_GARBLED = re.compile("[\x80-\xffƒ‘’“”•\ufffd]{3}|ƒ.ƒ|[^ -~]{2}[\x80-\xff]{2}[^ -~]")


class Labels:
    """Gives `Left` and `left.` as one label, in its first spelling. `A` and `a` stay two codes."""

    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}

    def spelling(self, cell: str) -> str:
        text, plain = (
            unicodedata.normalize(form, cell.replace("\0", "").strip()) for form in ("NFC", "NFKC")
        )
        text = plain if plain.isascii() else text
        if len(text) < 3:
            return text
        return self._spellings.setdefault(text.casefold().rstrip("."), text.rstrip("."))

    def warn_if_garbled(self, name: str) -> None:
        if garbled := next(filter(_GARBLED.search, self._spellings.values()), None):
            warn(
                f"{name} has labels such as {garbled!r:.40}, perhaps in another code page. Save it as UTF-8."
            )
