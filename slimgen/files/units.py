"""Units as files and titles spell them. Letter case is ignored, so the wanted dimension settles what is meant."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import cache

Conversion = tuple[float, float]  # ours = scale × theirs + offset
Powers = tuple[int, int, int]  # of length, mass and time
Unit = tuple[float, Powers]

FOOT, _DAY = 0.3048, 86400
_SYMBOLS: dict[str, Unit] = {
    word: unit
    for words, unit in {
        "m meter metre": (1, (1, 0, 0)),
        "cm centimeter centimetre": (1e-2, (1, 0, 0)),
        "dm decimeter decimetre": (0.1, (1, 0, 0)),
        "mm millimeter millimetre": (1e-3, (1, 0, 0)),
        "km kilometer kilometre": (1e3, (1, 0, 0)),
        "ft foot feet": (FOOT, (1, 0, 0)),
        "ftus": (1200 / 3937, (1, 0, 0)),
        "in inch inches": (0.0254, (1, 0, 0)),
        "fathom": (6 * FOOT, (1, 0, 0)),
        "mi mile": (1609.344, (1, 0, 0)),
        "l liter litre": (1e-3, (3, 0, 0)),
        "ml megaliter megalitre": (1e3, (3, 0, 0)),
        "kg kilogram": (1, (0, 1, 0)),
        "g gram": (1e-3, (0, 1, 0)),
        "s sec second": (1, (0, 0, 1)),
        "millisecond": (1e-3, (0, 0, 1)),
        "min minute": (60, (0, 0, 1)),
        "h hr hour": (3600, (0, 0, 1)),
        "d day": (_DAY, (0, 0, 1)),
        "week": (7 * _DAY, (0, 0, 1)),
        "kt kn knot": (1852 / 3600, (1, 0, -1)),
        "mph": (0.44704, (1, 0, -1)),
        "kph kmh": (1 / 3.6, (1, 0, -1)),
        "cms cumec": (1, (3, 0, -1)),
        "cfs cusec": (FOOT**3, (3, 0, -1)),
        "mgd": (3785.411784 / _DAY, (3, 0, -1)),
        "hm": (100, (1, 0, 0)),
        "kcfs": (1e3 * FOOT**3, (3, 0, -1)),
        "n newton": (1, (1, 1, -2)),
        "pa pascal": (1, (-1, 1, -2)),
        "hpa hectopascal mb mbar millibar": (100, (-1, 1, -2)),
        "kpa kilopascal": (1e3, (-1, 1, -2)),
        "bar": (1e5, (-1, 1, -2)),
        "inhg": (3386.389, (-1, 1, -2)),
        "j joule": (1, (2, 1, -2)),
        "kj": (1e3, (2, 1, -2)),
        "mj": (1e6, (2, 1, -2)),
        "w watt": (1, (2, 1, -3)),
        "kw": (1e3, (2, 1, -3)),
        "% percent": (0.01, (0, 0, 0)),
        "okta": (1 / 8, (0, 0, 0)),
        "fraction": (1, (0, 0, 0)),
    }.items()
    for word in words.split()
}
# Each dimension's powers, with what turns them into our unit. Water may be given by its mass.
_DIMENSIONS: dict[str, tuple[Unit, ...]] = {
    "length": ((1, (1, 0, 0)),),
    "time": ((1, (0, 0, 1)),),
    "speed": ((1, (1, 0, -1)),),
    "transport": ((1, (2, 0, -1)),),
    "discharge": ((1, (3, 0, -1)),),
    "pressure": ((1, (-1, 1, -2)),),
    "heat": ((1, (0, 1, -3)),),
    "water": ((1, (1, 0, -1)), (1e-3, (-2, 1, -1))),
    "fraction": ((1, (0, 0, 0)),),
}
_NAMED: dict[str, dict[str, Conversion]] = {
    "temperature": {"c|celsius|centigrade": (1, 0), "k|kelvin": (1, -273.15), "f|fahrenheit": (5 / 9, -160 / 9)},
    "salinity": {r"psu|pss(-?78)?|1e-0?3|0\.001|1|ppt|‰|g/kg|gkg-1|practicalsalinityunits?": (1, 0)},
    "angle": {"(gmt|utc)?": (1, 0), "rad|radians?": (180 / math.pi, 0)},
}
_DATUM = re.compile(
    r"\b(above|below|relative to|rel\.?|wrt|re|positive)\b.*|of water equivalent"
    r"|\b(navd|ngvd|igld|egm)[ -]?\d*|\b(mllw|mlw|mhhw|mhw|msl|mtl|stnd|nap|ahd|odn?|cd|acd|lat|taw|nhn|asl|datum)\b"
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹·−", "-0123456789 -")
_POWER_OF_TEN = re.compile(r"(?:[x×*]\s*)?(?<![\d.])10\s*(?:(?:\^|\*\*)\s*[({]?([+−-]?\d+)[)}]?|(⁻?[⁰¹²³⁴-⁹]+)|(-\d+))")
_FACTOR = re.compile(r"(1e[+-]?\d+|10{2,}|0\.0*1)(?![\d.])")


def _cleaned(text: str) -> str:
    # Mm³ is a million cubic metres to a hydrologist, a cubic megametre to SI, and never meant as cubic millimetres.
    text = re.sub(r"\bmL\b", "cm3", re.sub(r"(?i:\bmm(?=[\^*]*[3³]))|\bmJ\b", "?", text))
    text = _POWER_OF_TEN.sub(lambda found: f" 1e{found[1] or found[2] or found[3]} ", text.lower().replace("_", " "))
    text = _DATUM.sub(" ", text.translate(_SUPERSCRIPTS))
    for word, factor in (("thousand", "1e3"), ("million", "1e6")):
        text = re.sub(rf"\b{word}s?\b( of\b)?", factor, text)
    text = re.sub(r"\bus survey (foot|feet)\b", "ftus", re.sub(r"\*\*|\^|[(){},]", "", text))
    text = re.sub(r"^\s*[x×]\s*(?=\d)", "", text)
    for word, power in (("cubic|cu", 3), ("square|sq", 2)):
        text = re.sub(rf"\b(?:{word})\.? ([a-z]+)", rf"\g<1>{power}", text)
    return re.sub(r"\bper\b", "/", text).strip()


def is_blank(text: str) -> bool:
    """Whether it states no unit, as a datum alone does not."""
    return _cleaned(text) in ("", "-", "none", "n/a", "unknown")


def _readings(letters: str) -> Iterator[tuple[Unit, ...]]:
    """Each way to read letters as symbols run together, as in kgm. Those of the fewest symbols come first."""
    for word in (letters, letters.removesuffix("s") if len(letters) > 2 else ""):
        if word in _SYMBOLS:
            yield (_SYMBOLS[word],)
    for cut in range(len(letters) - 1, 0, -1):
        if letters[:cut] in _SYMBOLS and letters[cut:] in _SYMBOLS:
            yield _SYMBOLS[letters[:cut]], _SYMBOLS[letters[cut:]]


def _units(text: str) -> Iterator[Unit]:
    text = "1" if text in ("0-1", "0 - 1") else text
    number = re.match(r"\d+\.?\d*(e[+-]?\d+)?", text)
    factor, rest = (float(number[0]), text[number.end() :]) if number else (1.0, text)
    if number and re.fullmatch(r"10[1-9]|101\d", number[0]):  # a power of ten that has lost its raised digits
        return
    pattern = r"[\s.*]*(/?)\s*([a-z%]+)(?:\s?([+-]?\d)(?!\d))?"
    parts = re.findall(pattern, rest)
    if re.sub(pattern, "", rest).strip(" .") or len(parts) > 5:
        return
    for chosen in itertools.product(*(list(_readings(letters)) for _, letters, _ in parts)):
        scale, powers = factor, (0, 0, 0)
        for (divides, _, written), symbols in zip(parts, chosen, strict=True):
            for i, (size, unit_powers) in enumerate(symbols):
                power = (int(written or 1) if i == len(symbols) - 1 else 1) * (-1 if divides else 1)
                scale *= size**power
                powers = (
                    powers[0] + power * unit_powers[0],
                    powers[1] + power * unit_powers[1],
                    powers[2] + power * unit_powers[2],
                )
        yield scale, powers


@cache
def conversion(text: str, dimension: str, total: bool = False) -> Conversion | None:
    """Converts to SI units, °C, practical salinity or degrees. Gives None if `text` is no unit of that dimension.

    With `total`, the unit is that of the quantity's sum over time.
    """
    text = _cleaned(text)
    if dimension in _NAMED:
        text = re.sub(r"^(degrees?|deg|°) ?(true|t)$", r"\1", text) if dimension == "angle" else text
        plain = re.sub(r"\s|°|º|degrees?|deg", "", text)
        return (
            None
            if total
            else next((unit for words, unit in _NAMED[dimension].items() if re.fullmatch(words, plain)), None)
        )
    for scale, powers in _units(text) if text else ():
        for factor, (length, mass, time) in _DIMENSIONS[dimension]:
            if powers == (length, mass, time + total):
                return scale * factor, 0.0
    return None


def is_unit(text: str) -> bool:
    """Whether the text is a unit of any dimension that inputs have."""
    return any(conversion(text, dimension) for dimension in (*_DIMENSIONS, *_NAMED) if text.strip())


def may_be_ours(text: str) -> bool:
    """Whether values in this unit can stand as they are: it is SI's own, or of no dimension that is converted."""
    return all(conversion(text, dimension) in (None, (1, 0)) for dimension in ("length", "time", "speed", "transport"))


def _factor_beside(before: str, after: str, is_bracketed: bool) -> str:
    """The power of ten that a title puts next to its unit. A gauge's number or a return period is none.

    One that may be either is marked, so that the unit is not understood.
    """
    before, after = before.rstrip(" _,(["), after.strip(" _,)]")
    alone = re.findall(r"[(\[]([^()\[\]]*)[)\]]", f"{before} {after})")
    words = re.split(r"[\s_,]+", before)
    last = " ".join(words[-2:]) if words[-1].lower() == "of" else words[-1]
    is_marked = bool(re.search(r"[x×^*e⁰¹²³⁴-⁹]|thousand|million", last.lower())) or words[-2:-1] in (["x"], ["×"])
    for text in (*alone, after.lstrip("*"), last * (is_marked or not is_bracketed)):
        if _FACTOR.fullmatch(factor := _cleaned(text)):
            return factor
    return "?" if re.fullmatch(r"10-[36]|0\.0*1", last) else ""


def in_title(title: str, dimension: str) -> str:
    """The unit that a column's title states: in brackets, understood or not; or as its last words, if they are one."""
    brackets = r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]"
    stated = [text for text in re.findall(brackets, title) if not is_blank(text)]
    if stated:
        unit = written = next((text for text in stated if conversion(text, dimension)), stated[-1])
    else:
        tails = [title[cut.end() :] for cut in re.finditer(r"[\s_,/]+|(?<=00)(?=[A-Za-z])", title)]
        worded = [tail for tail in tails if tail.lower() != "in" and not _cleaned(tail)[:1].isdigit()]
        # A name cannot hold a stroke, so that flow_l_s means litres a second.
        spellings = ((tail, text) for tail in worded for text in (tail, tail.replace("_", "/", 1)))
        written, unit = next((pair for pair in spellings if conversion(pair[1], dimension)), ("", ""))
    if not unit or is_blank(unit):
        return ""
    before, _, after = title.rpartition(written)
    return f"{_factor_beside(before, after, bool(stated))} {unit}".strip()
