"""The electrode sites of BioSemi's caps.

BioSemi labels its channels by amplifier socket, A1 to H32. The site of each socket depends on the cap.
"""

import re
from collections.abc import Sequence

_SOCKET = re.compile(r"(?:EEG ?)?([A-H])0?([1-9]|[12]\d|3[0-2])")
_ALSO_A_SITE = re.compile(r"A[12]|C[1-6]|F(?:[1-9]|10)")

_SITES_16 = "Fp1 Fp2 F4 Fz F3 T7 C3 Cz C4 T8 P4 Pz P3 O1 Oz O2"
_SITES_32 = """Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz
    O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"""
_SITES_64 = """Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7
    CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz
    Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz
    C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2"""
# The larger caps do not follow the 10-10 system. These are the sockets nearest to each of the 64 sites
# above, according to MNE's electrode positions.
_NEAREST_128 = """C29 C30 C27 C25 D4 D6 D7 D8 D10 D12 C24 D14 D19 D21 D23 D24
    D26 D28 D17 A5 A7 D30 D31 D32 A10 A17 A15 A25 A23 A21 A19 A3
    C17 C16 C8 C14 C19 C21 C12 C4 C6 C7 B27 B29 B31 B32 C23 A1
    B20 B22 B24 B26 B14 B16 B18 B19 A32 B4 B12 B11 B10 B7 A30 A28"""
_NEAREST_160 = """D9 D22 D20 D13 D19 D24 D32 E8 E6 D27 D17 E2 E4 E11 E9 E16
    E14 E26 E25 A5 A7 E29 E18 E32 A10 A8 A15 A25 A23 A21 A19 A3
    D8 C32 C18 C20 D6 D4 C28 C21 C16 C12 C11 C9 C23 C24 D2 A1
    C3 C7 B30 B32 B19 B21 B23 B24 A32 B4 B13 B17 B10 B7 B5 A28"""
_NEAREST_256 = """E29 F10 E31 E23 F7 F14 F28 F31 G8 F23 F4 F21 G16 G13 G11 G23
    G25 H6 H2 A7 H19 H9 G30 H13 H16 H27 H29 A16 A19 A21 A6 A4
    E12 D32 D24 D30 E14 E17 E6 D27 D20 D12 D9 D7 D5 D4 E1 A1
    C25 C23 C20 C18 C13 C15 B23 B21 A24 B18 B26 C11 B30 B15 B7 B9"""


def _sockets_in_order(sites: str) -> dict[str, str]:
    return {site: f"{'AB'[at // 32]}{at % 32 + 1}" for at, site in enumerate(sites.split())}


def _sockets_for_64_sites(sockets: str) -> dict[str, str]:
    return dict(zip(_SITES_64.split(), sockets.split(), strict=True))


CAPS = {
    "biosemi16": _sockets_in_order(_SITES_16),
    "biosemi32": _sockets_in_order(_SITES_32),
    "biosemi64": _sockets_in_order(_SITES_64),
    "biosemi128": _sockets_for_64_sites(_NEAREST_128),
    "biosemi160": _sockets_for_64_sites(_NEAREST_160),
    "biosemi256": _sockets_for_64_sites(_NEAREST_256),
}
"""For each cap, the socket at each site."""


def socket(label: str) -> str | None:
    """Return the socket that a label could name, such as `A1` for `EEG A01`, or None."""
    found = _SOCKET.fullmatch(label.strip().upper())
    return found[1] + found[2] if found else None


def is_also_a_site(label: str) -> bool:
    """Return whether a label could name either a socket or a 10-10 site.

    C3 is an example: in the 128-channel cap, socket C3 is on the right forehead.
    """
    return _ALSO_A_SITE.fullmatch(socket(label) or "") is not None


def are_sockets(labels: Sequence[str]) -> bool:
    """Return whether the labels name sockets, judged by whether they include 1 to 8 of one bank."""
    sockets = set(map(socket, labels))
    # Banks E and F are ambiguous: EGI labels its channels E1, E2, ..., and F1 to F10 are sites.
    return any(all(f"{bank}{number}" in sockets for number in range(1, 9)) for bank in "ABCD")


def fitting_caps(labels: Sequence[str]) -> list[str]:
    """Return the caps for which every socket is among the labels, largest first.

    Several can fit, because an amplifier may send more channels than are in use.
    """
    sockets = set(map(socket, labels))
    return [name for name, cap in reversed(CAPS.items()) if sockets.issuperset(cap.values())]
