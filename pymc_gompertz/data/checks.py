"""The rules for counts, effort and covariates, wherever they come from."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pymc_gompertz._spelling import either, in_reader, spell
from pymc_gompertz.data.cells import Place
from pymc_gompertz.data.faults import Refuse
from pymc_gompertz.data.limits import MAX_COUNT
from pymc_gompertz.errors import warn

_USUAL_CODES = (-9999, -999, -99, 99, 999, 9999, 99999, 999999)


def check_counts(counts: np.ndarray, place: Place, refuse: Refuse) -> np.ndarray:
    """Return flat counts, less any rounding error, having refused those that cannot be counts."""
    because = describer("count", counts, place)
    refuse(counts > MAX_COUNT, because(f"above the limit of {MAX_COUNT:g}."))
    whole = np.rint(counts)
    with np.errstate(invalid="ignore"):
        fractional = np.abs(counts - whole) > 4e-16 * np.abs(counts)
    refuse(
        fractional,
        because(
            "not a whole number, so these are not raw counts. For densities, means, estimates or "
            f"indices, read them with {spell('kind', 'index')} (for log counts, "
            f"{spell('kind', 'log')}) and fit with {spell('family', 'lognormal')}. Or give the "
            f"count itself, and the area or hours with {spell('effort')}."
        ),
    )
    refuse_negative("count", counts, place, refuse)
    return whole + 0.0  # no negative zero


def refuse_negative(
    role: str, values: np.ndarray, place: Place, refuse: Refuse, advice: str = ""
) -> None:
    """Refuse values below 0."""
    reason = (
        f"negative. Correct it or, if it is a code for no {role}, name it with "
        f"{spell('missing')}{in_reader()}{_nan_in_array()}.{advice}"
    )
    refuse(values < 0, describer(role, values, place)(reason))


def check_effort(
    effort: np.ndarray, counts: np.ndarray, place: Place, refuse: Refuse
) -> np.ndarray:
    """Check flat effort against its counts; return them with gaps where there was no effort."""
    because = describer("effort", effort, place)
    refuse(
        (effort < 0) | np.isinf(effort),
        because(
            "negative or infinite. Correct it or, if it is a code, name it with "
            f"{spell('missing')}."
        ),
    )
    refuse(
        (effort == 0) & (counts > 0),
        because("impossible with a positive count. Correct one of the two."),
    )
    refuse(
        np.isnan(effort) & ~np.isnan(counts),
        because("not allowed beside a count. Fill it in, remove the count, or leave effort out."),
    )
    return np.where(effort == 0, np.nan, counts)


def check_covariate(name: str, values: np.ndarray, place: Place, refuse: Refuse) -> None:
    """Refuse an infinite covariate."""
    because = describer(f"covariate {name!r}", values, place)
    refuse(np.isinf(values), because("not finite. Correct it."))


def check_detection(name: str, values: np.ndarray, place: Place, refuse: Refuse) -> None:
    """Refuse an infinite detection value, and warn of one that looks like a code."""
    role = f"detection value {name!r}"
    refuse(np.isinf(values), describer(role, values, place)("not finite. Correct it."))
    warn_of_codes(values, role)


def warn_of_codes(values: np.ndarray, role: str) -> None:
    """Warn if a value such as 999 stands out from the rest as a code for "missing" would."""
    values = values[~np.isnan(values)]
    if not len(values) or np.abs(values).max() < 99:
        return
    for code in _USUAL_CODES:
        is_code = values == code
        n = int(is_code.sum())
        if n in (0, len(values)):
            continue
        others = values[~is_code]
        if abs(code) == 99:
            suspect = n >= 3 and np.abs(others).max() < 50
        else:
            near = np.count_nonzero(np.abs(others - code) < 0.05 * abs(code))
            suspect = n >= 3 + near / 8 or 5 * np.abs(others).max() < abs(code)
        if suspect:
            warn(
                f"{code} appears as the {role} in {n:,} of {len(values):,} cells, and looks like a "
                f"code for no value. It was read as a real {code}. If it is a code, read the file "
                f"with {spell('missing', text=str(code))}{_nan_in_array()}."
            )


def describer(role: str, values: np.ndarray, place: Place) -> Callable[[str], Place]:
    """Return a function from a reason to the description of a bad value."""

    def describe(reason: str, i: int) -> str:
        value = "missing" if np.isnan(values[i]) else repr(float(values[i])).removesuffix(".0")
        return f"The {role} at {place(i)} is {value}, which is {reason}"

    return lambda reason: partial(describe, reason)


def _nan_in_array() -> str:
    return either(python=" (in an array, use NaN)", command="")
