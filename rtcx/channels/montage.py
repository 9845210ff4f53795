"""Parse channel labels, match them to a montage, and find their positions on the head."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from rtcx._utils.text import counted
from rtcx.channels import biosemi
from rtcx.channels.sphere import site_position
from rtcx.errors import InputError, listed

CENTRAL_ARRAY = (
    *("FC5", "FC3", "FC1", "FC2", "FC4", "FC6"),
    *("C5", "C3", "C1", "C2", "C4", "C6"),
    *("CP5", "CP3", "CP1", "CP2", "CP4", "CP6"),
)
MOTOR22 = (*CENTRAL_ARRAY, "FCz", "Cz", "CPz", "Pz")
MOTOR_STRIP = (*CENTRAL_ARRAY, "FCz", "Cz", "CPz")
MIN_MOTOR_SITES = 3

CYTON_WIRING = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")

# The older 10-20 names of four sites.
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
# AZ and MZ are excluded, because they are the z axes of an accelerometer and a magnetometer.
_SITE = (
    r"(?![AM]Z)(?:FP|AF[PF]?|FF[CT]|FCC|FTT|F[CT]?|CCP|CPP?|TTP|TPP?|PPO|POO?|OI|[CTPOINAM])(?:\d{1,2}H?|Z)"
)
_REFERENCE = r"REF\d?|LE|AVG?|AR|CAR|[AM][12]|A1A2|M1M2"
_UNIT = r" ?[(\[].*[)\]]|[ _][UMN\u039c]?V"
_ELECTRODE = re.compile(rf"(?:EEG[ ._:-]*|RAW[ _])?({_SITE})(?: ?[-_: ] ?(?:{_REFERENCE}))?(?:{_UNIT})?[. ]*")
_NUMBERED = re.compile(r"(?:eeg|exg)?[ ._-]*(?:channel|chan|ch)?[ ._#-]*\d*", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"eog|emg|ecg|ekg|counter|marker|trigger|timestamp|interpolat"
    r"|(?<![a-z])(?:resp|acc|accel|gyr|gyro|d?trig|trg|sti|stim|status|event|count|time|sync|[hv]eo|cnt|bat|valid"
    r"|batt|aux|packet|index|temp|ppg|gsr|eda|s[ap]o2|pleth?|pulse|photic|misc|validation|[ce]q)"
    r"(?:[xyzlrhv]|s|er|ger|stamps?|ery|erometer|eration|scope|iration|erature|ulus|iliary)?(?![a-z])",
    re.IGNORECASE,
)
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_TRIGGER = re.compile(
    r"status|(?:dig d)?(?:trig(?:ger)?|trg|stim?|stimulus|marker|event)s?"
    r"(?:[ _]?(?:channel|code|id|value))?[ _]?\d*",
    re.IGNORECASE,
)


def electrode(label: str) -> str | None:
    """Return the 10-05 name in a label such as `c3`, `C3..` or `EEG T5-Ref`, or None if it has none."""
    found = _ELECTRODE.fullmatch(label.strip().upper())
    if not found:
        return None
    name = _OLD_NAMES.get(found[1], found[1])
    return name.replace("Z", "z").replace("H", "h").replace("FP", "Fp")


def sites(labels: Sequence[str]) -> list[str | None]:
    """Return the 10-05 name, or None, for each of a source's labels.

    Unlike `electrode`, this reads `C3-Pz` as C3 if most such pairs have Pz as their common reference.
    """
    found = [electrode(label) for label in labels]
    pairs = {
        at: (electrode(first), reference)
        for at, (first, _, second) in enumerate(label.rpartition("-") for label in labels)
        if first and not found[at] and (reference := electrode(second)) and electrode(first)
    }
    for common, count in Counter(reference for _, reference in pairs.values()).most_common(1):
        if count >= max(2, 0.75 * len(pairs)):
            for at, (site, reference) in pairs.items():
                found[at] = site if reference == common else None
    return found


def canonical(label: str) -> str:
    """Return a label's 10-05 name if it has one, and otherwise the label without surrounding spaces."""
    return electrode(label) or label.strip()


def looks_auxiliary(label: str) -> bool:
    """Return whether a label names a trigger, a counter or a sensor other than EEG."""
    return electrode(label) is None and _NOT_EEG.search(_CAMEL_CASE_BOUNDARY.sub(" ", label)) is not None


def looks_like_trigger(label: str) -> bool:
    """Return whether a label names a channel whose values are event codes."""
    return _TRIGGER.fullmatch(label.strip()) is not None


def are_unlabelled(labels: Sequence[str]) -> bool:
    """Return whether the labels name no sites, but are blanks, numbers (`EXG Channel 3`) or sockets."""
    is_numbering = all(_NUMBERED.fullmatch(label.strip()) or looks_auxiliary(label) for label in labels)
    return is_numbering or biosemi.are_sockets(labels)


def naming_remedy(labels: Sequence[str]) -> str:
    """Return a message that explains why unlabelled channels cannot be used, and how to name them."""
    if biosemi.are_sockets(labels):
        caps = biosemi.fitting_caps(labels)
        by_cap = (
            f"Name the cap, as in --channels {caps[0]} (these fit: {listed(caps)}), or say" if caps else "Say"
        )
        return (
            "The source labels its channels by socket, as BioSemi does, and a socket such as C3 is not the "
            f"site of that name. {by_cap} which socket is at each site, as in --channels C3=D19,C4=B22."
        )
    count = sum(not looks_auxiliary(label) for label in labels)
    wiring = {
        8: f" For an OpenBCI Cyton with its default wiring: --channels {','.join(CYTON_WIRING)}.",
        16: " For an OpenBCI Cyton+Daisy with its default wiring: --config cyton16.",
    }
    return (
        f"The source does not name its {counted(count, 'channel')}, and rtcx never guesses which is "
        "C3. Name them in order with --channels, or pick them by number (--channels C3=3,C4=4)."
        + wiring.get(len(labels), "")
    )


def _unambiguous_socket_label(label: str) -> str:
    """Return `socket C3` for a socket label such as `C3`, so that it is not mistaken for a site."""
    return f"socket {biosemi.socket(label)}" if biosemi.is_also_a_site(label) else label


def _names_are_sockets(names: Sequence[str]) -> bool:
    """Return whether every name could be a socket, and at least one (such as B22) cannot be a site."""
    return all(map(biosemi.socket, names)) and not all(map(biosemi.is_also_a_site, names))


def poor_montage_warning(channels: Sequence[str]) -> str | None:
    """Return a warning if too few channels are over the motor cortex to detect imagined movement well.

    Return None if there are enough, or if no channel has a known site.
    """
    sites = [site for site in map(electrode, channels) if site]
    motor = [site for site in sites if site in MOTOR_STRIP]
    if not sites or len(motor) >= MIN_MOTOR_SITES:
        return None
    found = f"only {listed(motor)}" if motor else "nothing"
    return (
        f"This montage is poor for imagined movement: it has {found} over the motor strip. If the electrodes "
        "can be moved, eight at FC3, FC4, C3, Cz, C4, CP3, CP4 and CPz (--config cyton8) detect better."
    )


def find(name: str, labels: Sequence[str]) -> list[int]:
    """Return the index of every label that names the channel `name`, in any spelling."""
    wanted = canonical(name).casefold()
    found = [index for index, label in enumerate(labels) if canonical(label).casefold() == wanted]
    if found or not any("-" in label for label in labels):
        return found
    return [index for index, site in enumerate(sites(labels)) if site and site.casefold() == wanted]


def match_montage(montage: str | Sequence[str], labels: Sequence[str]) -> dict[str, int]:
    """Map each channel of the montage that the source has to its index in `labels`, in montage order."""
    names = montage_names(montage)
    if biosemi.are_sockets(labels):
        labels = [_unambiguous_socket_label(label) for label in labels]
        names = tuple(map(_unambiguous_socket_label, names)) if _names_are_sockets(names) else names
    if montage == "all":
        return _all_eeg_channels(labels)
    matched = {}
    for name in names:
        indices = find(name, labels)
        if len(indices) > 1:
            numbers = " and ".join(str(index + 1) for index in indices)
            raise InputError(
                f"Channels {numbers} are each labelled {name}. "
                f"Say which to use by number, as in --channels {name}={indices[0] + 1}."
            )
        if indices:
            matched[name] = indices[0]
    return matched


def montage_names(montage: str | Sequence[str]) -> tuple[str, ...]:
    """Return the channel names that a montage lists. The montage `all` lists none."""
    if isinstance(montage, str):
        return MOTOR22 if montage == "motor22" else ()
    return tuple(canonical(name) for name in montage)


def _all_eeg_channels(labels: Sequence[str]) -> dict[str, int]:
    """Map a unique name for each channel that is not auxiliary to its index."""
    matched: dict[str, int] = {}
    for index, label in enumerate(labels):
        if not looks_auxiliary(label):
            name = canonical(label) or f"ch{index + 1}"
            matched[f"{name}#{index + 1}" if name in matched else name] = index
    return matched


def choose_channels(
    choice: Sequence[str], labels: Sequence[str], *, by_config: bool = False
) -> list[tuple[int, str]]:
    """Return (index, label) for each channel that --channels, or the config's list, selects.

    `choice` has one of four forms. The name of a BioSemi cap selects that cap's sockets and names their
    sites. `C3=3,C4=4` selects by number, counted from 1, and `C3=D19` by label. Names that the source already
    has select those channels. Any other names relabel all channels in order, with `-` for one to leave out.
    `by_config` says that the choice came from a config, for the error message.
    """
    if len(choice) == 1 and choice[0].lower() in biosemi.CAPS:
        return _cap_channels(choice[0].lower(), labels)
    if any("=" in item for item in choice):
        return [_assigned_channel(item, labels) for item in choice]
    found = [find(name, labels) for name in choice]
    if all(len(indices) == 1 for indices in found):
        picks = list(dict.fromkeys(indices[0] for indices in found))
        if not biosemi.are_sockets(labels):
            return [(index, labels[index]) for index in picks]
        if all(map(biosemi.is_also_a_site, choice)):
            raise InputError(naming_remedy(labels))
        return [(index, _unambiguous_socket_label(labels[index])) for index in picks]
    if len(choice) == len(labels):
        return [(index, name) for index, name in enumerate(choice) if name not in ("", "-")]
    remedy = "name every channel in order ('-' skips one), or pick by number: C3=3,C4=4."
    if biosemi.are_sockets(labels):
        raise InputError(naming_remedy(labels))
    if by_config:
        raise InputError(
            f"The config names {len(choice)} channels under [source], but the source has {len(labels)}. "
            f"Choose another config. {naming_remedy(labels)}"
        )
    if are_unlabelled(labels):
        raise InputError(
            f"The source has {len(labels)} channels, and --channels names {len(choice)}. Either {remedy}"
        )
    unclear = [repr(name) for name, indices in zip(choice, found, strict=True) if len(indices) != 1]
    raise InputError(
        f"The source has {len(labels)} channels ({listed(labels)}), and no single one is {listed(unclear)}. "
        f"With --channels, list some of these with commas between them, {remedy}"
    )


def _cap_channels(cap: str, labels: Sequence[str]) -> list[tuple[int, str]]:
    if cap not in biosemi.fitting_caps(labels):
        raise InputError(
            f"The source's channels ({listed(labels)}) lack sockets of the cap {cap}. "
            "Name another cap, or pick channels by number: --channels C3=3,C4=4."
        )
    sockets = [biosemi.socket(label) for label in labels]
    return [(sockets.index(socket), site) for site, socket in biosemi.CAPS[cap].items()]


def _assigned_channel(item: str, labels: Sequence[str]) -> tuple[int, str]:
    """Parse `NAME=NUMBER` or `NAME=LABEL`, and return the channel's index and its new name."""
    name, _, number_or_label = (part.strip() for part in item.partition("="))
    is_number = re.fullmatch(r"[0-9]{1,6}", number_or_label)
    indices = [int(number_or_label) - 1] if is_number else find(number_or_label, labels)
    if not (name and number_or_label and len(indices) == 1 and 0 <= indices[0] < len(labels)):
        raise InputError(
            f"In --channels, write {item!r} as NAME=NUMBER, with a number from 1 to {len(labels)}, "
            "or as NAME=LABEL, with a label that one channel has."
        )
    return indices[0], name


def head_positions(names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the 2D position of each channel that has a known site.

    The head is seen from above, with the nose towards +y and the ears at radius 1.
    """
    positions = {}
    for name, site in zip(names, sites(names), strict=True):
        if place := site_position(site or name.strip()):
            x, y, z = place
            radius, azimuth = math.atan2(math.hypot(x, y), z) / (math.pi / 2), math.atan2(y, x)
            positions[name] = (radius * math.cos(azimuth), radius * math.sin(azimuth))
    return positions
