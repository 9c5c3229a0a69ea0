"""Numbers as people write them: 1,000,000 and 1.234,5 and (500) and 20% and 25bp.

Each text is read twice, with a point and with a comma as its decimal mark. conventions.py chooses.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pricing.numerics.jit import Flags, Floats

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"  # as a program writes a float
_POINT_MAY_GROUP = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"  # 1.234 is plain, but may also be 1234
_FORMATTED = (
    r"^(?P<open>\(?)\s*"  # an accountant's (500) is negative
    r"(?P<sign>[-+−–]?)\s*[$€£¥]?\s*(?P<late_sign>[-−–]?)"  # -$5 or $-5
    r"(?P<digits>[\d.,' ]*\d[.,]?)"
    r"(?P<power>(?:e[-+]?\d+)?)\s*"
    r"(?P<unit>%|bps?|)\s*[$€£¥]?\s*"
    r"(?P<end_sign>-?)\s*(?P<close>\)?)$"
)
_PERCENT_PLACES, _BASIS_POINT_PLACES = 2, 4  # how far each unit moves the decimal point


class ParsedNumber(NamedTuple):
    value: float  # NaN if the text is no number
    has_unit: bool  # written in % or bp


class ParsedNumbers(NamedTuple):
    """Each text as a number under either decimal mark, NaN where it is none, and whether it was in % or bp."""

    with_point: Floats
    with_comma: Floats
    has_unit: Flags

    def under(self, mark: str) -> Floats:
        """The values if this is the decimal mark."""
        return self.with_point if mark == "." else self.with_comma

    @property
    def ambiguous(self) -> Flags:
        """The texts that are a number under either mark, but not the same number."""
        # Unlike !=, these are false where either is NaN.
        return (self.with_point < self.with_comma) | (self.with_point > self.with_comma)


def read_number(text: str) -> ParsedNumber:
    """Read one number, from a job file or a flag. Its decimal mark is a point, and 1,234 is refused as unclear."""
    parsed = read_numbers(pa.array([text.strip()]))
    unclear = parsed.ambiguous.item() and "," in text
    value = float("nan") if unclear else parsed.with_point.item()
    return ParsedNumber(value, parsed.has_unit.item())


def read_confidence(text: str) -> float:
    """Read a confidence level, such as 0.99 from that or from 99% or 99."""
    level = read_number(text).value
    return round(level / 100 if level > 1 else level, 12)


def read_numbers(texts: pa.Array) -> ParsedNumbers:
    """Read trimmed texts under both decimal marks. Plain ones, which most are, skip the slower reading."""
    plain = _matches(texts, _PLAIN)
    with_point = _floats(texts, plain)
    with_comma = np.where(_flags(pc.match_substring(texts, ".")), np.nan, with_point)
    has_unit = np.zeros(len(texts), bool)
    formatted = ~plain | _matches(texts, _POINT_MAY_GROUP)
    if formatted.any():
        parsed = _read_formatted(texts.filter(formatted))
        with_point[formatted] = parsed.with_point
        with_comma[formatted] = parsed.with_comma
        has_unit[formatted] = parsed.has_unit
    return ParsedNumbers(with_point, with_comma, has_unit)


def _read_formatted(texts: pa.Array) -> ParsedNumbers:
    """Read texts that may have thousands separators, brackets, a currency symbol or a unit."""
    parts = _split_formatted(texts)
    has = {name: _flags(pc.not_equal(values, "")) for name, values in parts.items()}

    sign_count = sum(has[name].astype(int) for name in ("open", "sign", "late_sign", "end_sign"))
    negative = (sign_count == 1) & ~_flags(pc.equal(parts["sign"], "+"))
    sign = np.where(negative, -1.0, 1.0)
    power = pc.replace_substring_regex(parts["power"], r"^e\+?", "")
    well_formed = (sign_count <= 1) & (has["open"] == has["close"]) & _matches(power, r"^-?\d{0,3}$")

    # The unit goes into the exponent's text. That keeps 7% equal to 0.07 to the last bit, as a product would not.
    written_exponent = np.nan_to_num(_floats(power, well_formed & has["power"])).astype(int)
    unit_places = np.where(_flags(pc.equal(parts["unit"], "%")), _PERCENT_PLACES, _BASIS_POINT_PLACES)
    exponent = written_exponent - np.where(has["unit"], unit_places, 0)
    exponent_text = pc.cast(pa.array(exponent), texts.type)

    def values(mark: str, thousands: str) -> Floats:
        valid = well_formed & _matches(parts["digits"], _digits_pattern(mark, thousands))
        ungrouped = pc.replace_substring_regex(parts["digits"], f"[{thousands}' ]", "")
        mantissa = pc.replace_substring(ungrouped, mark, ".")
        scientific = pc.binary_join_element_wise(mantissa, exponent_text, pa.scalar("e", texts.type))
        return sign * _floats(scientific, valid)

    return ParsedNumbers(
        with_point=values(mark=".", thousands=","),
        with_comma=values(mark=",", thousands="."),
        has_unit=has["unit"],
    )


def _split_formatted(texts: pa.Array) -> dict[str, pa.Array]:
    """The text of each group of _FORMATTED, by name. All are empty where a text does not match."""
    texts = pc.utf8_lower(texts)
    texts = pc.replace_substring_regex(texts, "[\u00a0\u202f\u2009]", " ")  # no-break and thin spaces
    texts = pc.replace_substring(texts, "\u2019", "'")  # a curly apostrophe
    found = pc.extract_regex(texts, _FORMATTED)
    return {
        name: pc.fill_null(group, "") for name, group in zip(found.type.names, found.flatten(), strict=True)
    }


def _digits_pattern(mark: str, thousands: str) -> str:
    """A pattern for digits with this decimal mark, in which any grouping is regular."""
    whole_parts = [r"\d+"]
    whole_parts += [rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in (thousands, "'", " ")]
    if thousands == ",":
        whole_parts.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # Indian lakhs and crores: 12,34,567
    whole = "|".join(whole_parts)
    return rf"^(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)$"


def _flags(values: pa.Array) -> Flags:
    return pc.fill_null(values, False).to_numpy(zero_copy_only=False, writable=True)


def _matches(texts: pa.Array, pattern: str) -> Flags:
    return _flags(pc.match_substring_regex(texts, pattern))


def _floats(texts: pa.Array, valid: Flags) -> Floats:
    """Convert the valid texts. The rest, and any that overflow, are NaN."""
    values = np.full(len(texts), np.nan)
    values[valid] = pc.cast(texts.filter(valid), pa.float64()).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)
