"""Is it real? The one test that the peak of every search must pass."""

from typing import Any

from scipy.special import bdtrc, ndtri

from aerolign.edges.search import Peak

FALSE_ALARMS = 1e-6  # in a search of unrelated data, if its scores are normal


def needed_strength(peak: Peak) -> float:
    """Compute the height that chance reaches at the rate FALSE_ALARMS, in so many trials.

    A second peak above the highest that normal scores would give shows that chance does more
    here, as in a town of like streets, and the threshold grows in proportion.

    Examples
    --------
    >>> round(needed_strength(Peak(strength=9, second_peak=3.5, trials=20_000)), 1)
    6.5
    >>> round(needed_strength(Peak(strength=9, second_peak=6, trials=20_000)), 1)
    10.0
    """
    needed, expected = -ndtri(FALSE_ALARMS / peak.trials), -ndtri(1 / (peak.trials + 2))
    return float(needed * max(peak.second_peak / expected, 1))


def is_significant(peak: Peak) -> bool:
    """Tell whether a peak stands out from chance."""
    return peak.strength >= needed_strength(peak)


def tested(peak: Peak) -> dict[str, Any]:
    """Test a peak, and return the figures under their keys in verdict.json."""
    needed = needed_strength(peak)
    figures = {"strength": peak.strength, "rival": peak.second_peak, "needed": needed}
    return figures | {"trusted": peak.strength >= needed}


def peak_of_count(agreeing: int, count: int, chance: float, trials: int) -> Peak:
    """Express as a peak that so many of `count` agree, each with the probability `chance`."""
    return Peak(float(-ndtri(max(bdtrc(agreeing - 1, count, chance), 1e-300))), 0.0, trials)
