"""Warn the user when samples arrive at a rate other than the nominal one."""

USUAL_RATES_HZ = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048)
POOR_SHARE = 0.1
"""A link is poor if it loses more than this fraction of the signal."""
MIN_LOSSES = 10


def is_patchy(n_losses: int, lost_s: float, signal_s: float) -> bool:
    """Return whether a link loses a large share of the signal in many gaps, not just a few long ones."""
    return n_losses >= MIN_LOSSES and lost_s > POOR_SHARE * (signal_s + lost_s)


def shortfall(sfreq: float, measured_hz: float) -> str:
    """Return the warning for a stream whose measured rate differs from its nominal rate, `sfreq`.

    Timestamps cannot distinguish steady losses from a wrongly declared rate, so the warning names both
    causes, the likelier one first.
    """
    missing = f"{1 - measured_hz / sfreq:.0%} of the signal is missing"
    usual = min(USUAL_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    is_usual = usual != sfreq and abs(measured_hz / usual - 1) < 0.015
    if is_usual or measured_hz > sfreq:
        rate = usual if is_usual else round(measured_hz, 1)
        otherwise = f" If not, {missing}." if measured_hz < sfreq else ""
        return (
            f"Samples arrive at {rate:g} Hz, not {sfreq:g} Hz. "
            f"If the stream misstates its rate, give the true one with --sfreq {rate:g}.{otherwise}"
        )
    return (
        f"About {missing}: samples arrive at {measured_hz:.1f} Hz, not {sfreq:g} Hz. Bring the receiver "
        "nearer to the headset and charge its battery, or if the stream misstates its rate, give --sfreq."
    )
