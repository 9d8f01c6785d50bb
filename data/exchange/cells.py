"""What people write in a table's cells: column names, numbers and units."""

import math
import re
import unicodedata
from functools import lru_cache

OHMS = 50
WATTS = {"w": 1.0, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "pw": 1e-12}
VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
# Levels with no reference are stored as if 1, or 0 dB, were 1 mW.
GAINS = {"dbi": 1e-3, "dbic": 1e-3, "dbd": 1.641e-3}  # a half-wave dipole has a gain of 1.641
RELATIVE = {"db": 1e-3, "dbfs": 1e-3, "counts": 1e-3, "amplitude": 1e-3} | GAINS
DECIBELS = {"dbm": 1e-3, "dbw": 1.0, "db": 1e-3, "dbfs": 1e-3} | GAINS  # watts at 0 dB
DECIBELS |= {f"db{name}": volts**2 / OHMS for name, volts in VOLTS.items()}
AMPLITUDES = {name: volts**2 / OHMS for name, volts in VOLTS.items()} | {"amplitude": 1e-3}
POWER_UNITS = WATTS | DECIBELS | AMPLITUDES | RELATIVE  # watts at a value of 1, or of 0 dB
DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
UNITS = WATTS | DECIBELS | DEGREES | HERTZ
_UNITS_AT_THE_END = {*VOLTS, "counts"}  # elsewhere in a name, V is a polarisation

# Patterns for a column's name: its words in lower case, without the unit.
_OURS = r"(?:(?:beam|look|steer|steering|scan|rx|tx|receive|transmit|array|set|commanded) ?)*"
_ANGLE = r"(?: ?angle)?(?: (?:[^ -~]|\?){1,2})?"  # another code page may have spoilt the °
_ELEMENT = r"(?:\b(?:element|elem|el|e|channel|ch|antenna|ant) )?"
_AZIMUTH, _ELEVATION = r"(?:azimuths?|azimut|azim|azi|az)", r"(?:elevations?|elev|ele|el)"
_SOURCE = r"(?:source|true|truth|aoa|turn ?table|table|rotator|rotation|positioner|stage)"
_NUMBER = r"(?: ?(?:number|num|no|nr|ids?|index|idx|name))?"
_PLACE = r"(?:scene|scenario|position|pos|location|loc|spot|site|snapshot|frame|capture)"
ROLES = {
    "azimuth": rf"{_OURS}{_AZIMUTH}{_ANGLE}",
    "elevation": rf"{_OURS}{_ELEVATION}{_ANGLE}",
    "steering": r"(?:beam|steer|steering|scan) ?angles?",  # the azimuth, if none is named so
    "source azimuth": rf"{_SOURCE}(?: ?(?:{_AZIMUTH}|position|pos))?{_ANGLE}|pan",
    "source elevation": rf"{_SOURCE} ?{_ELEVATION}{_ANGLE}|tilt",
    "beam": rf"{_OURS}(?:beam|pattern|sector|codeword){_NUMBER}",
    "scene": rf"(?:(?:rx|tx|ue|user|gps) ?)?(?:{_PLACE}{_NUMBER}|(?:{_PLACE} ?)?[xyz](?: pos)?"
    r"|distance|lat(?:itude)?|lon(?:gitude)?)(?: [cm]?m)?",
    "time": r"(?:unix |utc |date ?|elapsed )?(?:time(?: ?stamp)?|t|date)(?: (?:[mun]?s|sec))?",
    "file": r"(?:trace ?)?(?:file(?: ?name)?|path)|trace",
    "frequency": r"(?:(?:center|centre|carrier) ?)?(?:frequency|freq)",
    "power": r"(?:.* )?(?:[rt]x)?(?:powers?|pwr|level|rssi?|rsrp|prx)(?: .*)?|p|amplitude|amp",
}
_PER_ELEMENT = {
    "phase": r"(?:phases?|ph|phi)(?: shift)?",
    "phase state": r"phase (?:states?|codes?)",
    "gain state": r"gain states?",
    "amplitude": r"(?:amplitudes?|amp|magnitude|mag)",
    "gain": r"gains?",
    "attenuation": r"(?:attenuation|atten|att)",
    "real": r"(?:(?:weights?|w|u) )?(?:re|real)",
    "imaginary": r"(?:(?:weights?|w|u) )?(?:im|imag)",
    "reading": r"readings?",
}

_SPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"°|\b(?:degrees?|degs|degrés|grados|gradi)\b|(?<= )grad$", " deg "),
        (r"\b(?:radians?|rads)\b", "rad"),
        (r"\bmilliwatts?\b", "mw"),
        (r"\bwatts?\b", "w"),
        (r"\bvolts?\b|\bv ?rms\b", "v"),
        (r"\bd b(?=[mui ]|$)", "db"),
        (r"æ(?=[vw]\b)", "u"),  # DOS's µ
        (r"\bdb ?(uv|mv)\b|\bdb (m)w?\b", r"db\1\2"),
        (r"(?<=\w\w)(dbm|dbi|dbuv|deg|[kmg]hz)\b|(?<=power)([munp]?w|db)\b", r" \1\2"),
    )
]
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {"μ": "u", "º": "°", "˚": "°", "’": "'"})
_QUANTITY = re.compile(
    r"'?([-+]?) ?([.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?:(?:e| ?× ?10(?:\^|(?=-)))([-+]?\d+))? ?(\D*)"
)
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_NO_VALUE = re.compile(r"|-+|\?|[-+]?nan|n/?a|n\.a\.|none|null|missing|#[a-z/0]+[!?]?")


def plain(text: str) -> str:
    """Lower case, with typeset signs, spaces and digits made ordinary."""
    text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).casefold()
    return text.translate(_SIGNS).strip()


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """A label's words, numbers and units, each in one spelling."""
    # An undecodable sign counts as a letter, so that a garbled "µW" is not read as "W".
    text = " ".join(re.findall(r"(?:[^\W\d_]|[\ufffd?])+|\d+|°", plain(text[:200])))
    for pattern, spelling in _SPELLINGS:
        text = pattern.sub(spelling, text)
    return tuple(text.split())


def split_label(label: str) -> tuple[str, str]:
    """A column's name and unit: ("rx power", "dbm") from "Rx Power [dBm]"."""
    found = words(label)
    is_unit = [word in UNITS for word in found]
    if len(found) > 1 and found[0] == "w":  # the usual name for weights
        is_unit[0] = False
    if len(found) > 1 and not any(is_unit):
        is_unit[-1] = found[-1] in _UNITS_AT_THE_END
    name = " ".join(word for word, unit in zip(found, is_unit, strict=True) if not unit)
    units = dict.fromkeys(word for word, unit in zip(found, is_unit, strict=True) if unit)
    return name.removesuffix(" in"), "/".join(units)


def role_of(name: str) -> str | None:
    """What a column of that name holds, as one of ROLES."""
    return next((role for role, pattern in ROLES.items() if re.fullmatch(pattern, name)), None)


def family_of(name: str) -> tuple[str, int] | None:
    """("phase", 3) from "phase 3" or "element 3 phase"."""
    if numbered := re.fullmatch(rf"(\D*?){_ELEMENT}\b(\d+)(\D*)", name):
        rest = " ".join((numbered[1] + numbered[3]).split())
        for family, pattern in _PER_ELEMENT.items():
            if re.fullmatch(pattern, rest):
                return family, int(numbered[2])
    return None


def quantity(cell: str) -> tuple[float, str] | None:
    """A cell's number and unit. A lone point or comma is the decimal mark."""
    try:
        return (float(cell), "") if "_" not in cell else None
    except ValueError:
        return _spelt_quantity(cell) if len(cell) < 100 else None


@lru_cache(maxsize=4096)
def _spelt_quantity(cell: str) -> tuple[float, str] | None:
    if not (found := _QUANTITY.fullmatch(plain(cell))):
        return None
    sign, digits, exponent, unit = found.groups("")
    if not re.fullmatch(r"\d*[.,]?\d*", digits):
        if not (grouped := _GROUPED.fullmatch(digits)):
            return None
        digits = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
    if unit and (unit := " ".join(words(unit))) not in UNITS | VOLTS:
        return None
    return float(f"{sign}{digits.replace(',', '.')}e{exponent or 0}"), unit


def is_blank(cell: str) -> bool:
    """Whether a cell says, in any of the usual ways, that it has no value."""
    return bool(_NO_VALUE.fullmatch(plain(cell)))


def column_range(text: object) -> slice | None:
    """The columns that FIRST-LAST means, counted from 1."""
    found = re.fullmatch(r"(\d+)\s*[-:]\s*(\d+)", str(text))
    return slice(int(found[1]) - 1, int(found[2])) if found else None
