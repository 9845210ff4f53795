"""Parse the channel descriptions in an LSL stream's header, from a live stream or an XDF file."""

from typing import NamedTuple
from xml.etree.ElementTree import Element


class DescribedChannel(NamedTuple):
    """A channel's label, unit and type, each of which is empty if the header omits it."""

    label: str
    unit: str
    type: str


def described_channels(info: Element) -> list[DescribedChannel]:
    # Neuroelectrics leaves out <channels>, and writes <name> for <label>.
    nodes = info.findall("desc/channels/channel") or info.findall("desc/channel")
    return [
        DescribedChannel(text(n, "label", "name"), text(n, "unit", "units"), text(n, "type")) for n in nodes
    ]


def text(node: Element, *tags: str) -> str:
    """Return the first non-empty text among the children with these tags."""
    return next(filter(None, ((node.findtext(tag) or "").strip() for tag in tags)), "")
