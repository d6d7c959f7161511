"""Numbers, times and limits in words."""

from collections.abc import Mapping
from typing import Any

from ocp.errors import InputError
from ocp.formats import rounded
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.tables.calendar import Calendar

Limit = Mapping[str, Any]  # one of a result's `constraints`

USABLE = ("optimal", "simulated")
_MOST_PERIODS = 4
_SOURCES = {"priors": "from the priors", "fit": "from the fit", "held out": "held out of the samples"}


def significant(value: float | None, digits: int) -> float | None:
    return None if value is None or value != value else float(f"{value:.{digits}g}")


def about(value: float) -> str:
    """To three figures, which is all that a decision needs."""
    return rounded(significant(value, 3))


def percent(share: float) -> str:
    """Never rounded to all or nothing, unless it is that."""
    digits = next((digits for digits in (3, 4, 5) if significant(share, digits) != 1), 3)
    return f"{rounded(significant(100 * share, digits))}%"


def moment(calendar: Calendar, time: float) -> str:
    try:
        day = calendar.date_at(time) if calendar.start else None
    except (InputError, OverflowError):
        day = None
    if day and calendar.unit not in ("second", "minute", "hour"):
        return f"{day.day} {day:%B} {day.year}"
    return f"{calendar.unit or 'time'} {rounded(round(time)) if time >= 10 else rounded(time, 2)}"


def is_broken(limit: Limit) -> bool:
    """Whether it is passed by more than an optimum's may be, in any draw or run."""
    if "chance_broken" in limit:
        return bool(limit["chance_broken"])
    return limit["violation"] is None or not limit["violation"] <= ALLOWED_VIOLATION


def broken(limits: Mapping[str, Limit]) -> list[str]:
    return [name for name, limit in limits.items() if is_broken(limit)]


def standing(limit: Limit, among: str = "draws") -> str:
    if (chance := limit.get("chance_broken")) is not None:
        return f"broken in {percent(chance) if chance else 'none'} of these {among}"
    if is_broken(limit):
        return f"broken by {rounded(limit.get('excess'), 4)}"
    return "binds" if limit["active"] else "met, with room to spare"


def standing_in_full(limit: Limit) -> str:
    """With how far it is passed, or else when it binds and at what price."""
    words, drawn = standing(limit), "chance_broken" in limit
    if is_broken(limit):
        if drawn:
            words += f", by up to {rounded(limit['excess'], 4)}"
        return words if limit["violation"] is None else f"{words} ({percent(limit['violation'])} of its size)"
    if not limit["active"]:
        return words
    ends = [(rounded(start, 4), rounded(end, 4)) for start, end in limit.get("binds") or ()]
    periods = [f"at t = {start}" if start == end else f"from t = {start} to {end}" for start, end in ends]
    if len(periods) > _MOST_PERIODS:
        periods[_MOST_PERIODS - 1 : -1] = [f"{len(periods) - _MOST_PERIODS} more times"]
    words = f"{f'{words}; binds' if drawn else words} {', '.join(periods)}".strip()
    if price := limit.get("multiplier"):
        words += f"; d objective / d right side = {rounded(price, 4)}"
    return words


def chance_of_breach(scored: Mapping[str, Any]) -> str:
    """In some draws, with its interval if it has one."""
    chance = percent(scored["chance_broken"])
    if scored.get("high") is None:
        return chance
    return f"{chance} (95% interval {percent(scored['low'])} to {percent(scored['high'])})"


def fresh_draws(fresh: Mapping[str, Any]) -> str:
    """Where the draws come from that a policy was not chosen for."""
    return f"fresh draws {_SOURCES[fresh.get('source', 'priors')]}"


def subset_standing(row: Mapping[str, Any]) -> str:
    """Why a subset of the controls is not on the efficient frontier, or nothing."""
    if row["dominated"]:
        return "dominated" if row["dominance"] == "strict" else "dominated (extended)"
    return "" if row["status"] in USABLE else str(row["status"])
