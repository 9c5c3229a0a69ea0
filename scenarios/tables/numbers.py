"""Numbers as people write them: 1,000,000 and 1.234,5 and (500) and 20% and 25bp."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pricing.numerics.jit import Flags, Floats

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_PARTS = (
    r"^(?P<open>\(?)\s*(?P<sign>[-+−–]?)\s*[$€£¥]?\s*(?P<late_sign>[-−–]?)(?P<digits>[\d.,' ]*\d[.,]?)"
    r"(?P<power>(?:e[-+]?\d+)?)\s*(?P<unit>%|bps?|)\s*[$€£¥]?\s*(?P<end_sign>-?)\s*(?P<close>\)?)$"
)


def _spelling(mark: str, group: str) -> str:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in (group, "'", " "))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return rf"^(?:(?:\d+|{grouped}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)$"


class Readings(NamedTuple):
    """Each text as a number under either decimal mark, NaN where it is none, and whether it was in % or bp."""

    with_point: Floats
    with_comma: Floats
    has_unit: Flags

    def under(self, mark: str) -> Floats:
        return self.with_point if mark == "." else self.with_comma

    @property
    def ambiguous(self) -> Flags:
        return (self.with_point < self.with_comma) | (self.with_point > self.with_comma)

    def votes(self) -> np.ndarray:
        """How many texts can only have a decimal point, and how many only a decimal comma."""
        no_point, no_comma = np.isnan(self.with_point), np.isnan(self.with_comma)
        return np.array([(no_comma & ~no_point).sum(), (no_point & ~no_comma).sum()])


def _flags(values: pa.Array) -> Flags:
    return pc.fill_null(values, False).to_numpy(zero_copy_only=False, writable=True)


def _matches(text: pa.Array, pattern: str) -> Flags:
    return _flags(pc.match_substring_regex(text, pattern))


def _floats(text: pa.Array, valid: Flags) -> Floats:
    values = np.full(len(text), np.nan)
    values[valid] = pc.cast(text.filter(valid), pa.float64()).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def read_numbers(text: pa.Array) -> Readings:
    """Texts must be trimmed."""
    plain = _matches(text, _PLAIN)
    with_point = _floats(text, plain)
    with_comma = np.where(_flags(pc.match_substring(text, ".")), np.nan, with_point)
    has_unit = np.zeros(len(text), bool)
    dressed = ~plain | _matches(text, r"^[-+]?[1-9]\d{0,2}\.\d{3}$")
    if dressed.any():
        with_point[dressed], with_comma[dressed], has_unit[dressed] = _read_dressed(text.filter(dressed))
    return Readings(with_point, with_comma, has_unit)


def _read_dressed(text: pa.Array) -> Readings:
    text = pc.replace_substring(
        pc.replace_substring_regex(pc.utf8_lower(text), "[\u00a0\u202f\u2009]", " "), "\u2019", "'"
    )
    found = pc.extract_regex(text, _PARTS)
    part = dict(zip(found.type.names, (pc.fill_null(field, "") for field in found.flatten()), strict=True))
    given = {name: _flags(pc.not_equal(values, "")) for name, values in part.items()}
    signs = sum(given[name].astype(int) for name in ("open", "sign", "late_sign", "end_sign"))
    sound = (signs <= 1) & (given["open"] == given["close"])
    sign = np.where((signs == 1) & ~_flags(pc.equal(part["sign"], "+")), -1.0, 1.0)
    # Moving the decimal point in the text keeps 7% equal to 0.07, to the last bit.
    power = pc.replace_substring_regex(part["power"], r"^e\+?", "")
    sound &= _matches(power, r"^-?\d{0,3}$")
    shift = np.nan_to_num(_floats(power, sound & given["power"])).astype(int)
    shift -= np.where(_flags(pc.equal(part["unit"], "%")), 2, 4) * given["unit"]
    exponent = pc.cast(pa.array(shift), text.type)

    def under(mark: str, group: str) -> Floats:
        digits = pc.replace_substring(
            pc.replace_substring_regex(part["digits"], f"[{group}' ]", ""), mark, "."
        )
        valid = sound & _matches(part["digits"], _spelling(mark, group))
        return sign * _floats(pc.binary_join_element_wise(digits, exponent, pa.scalar("e", text.type)), valid)

    return Readings(under(".", ","), under(",", "."), given["unit"])


def read_number(text: str) -> tuple[float, bool]:
    """One number with a decimal point, from a job file or a flag, and whether it had a unit. NaN if it is none."""
    readings = read_numbers(pa.array([text.strip()]))
    unclear = readings.ambiguous[0] and "," in text
    return float("nan") if unclear else float(readings.with_point[0]), bool(readings.has_unit[0])
