"""What a heading or a title says: which quantity a column holds, and in which unit."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from doakit.errors import InputError

# In order of precedence: "weight_re" is a real part, and "element x" a coordinate.
_ROLES = {
    "real": "re real",
    "imaginary": "im imag imaginary q quadrature",
    "phase": "phase phases angle arg ang phi ph φ",
    "attenuation": "attenuation atten att",
    "magnitude": "magnitude magnitudes amplitude amplitudes mag amp ampl abs gain level power",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "x": "x east easting",
    "y": "y north northing",
    "z": "z up height down",
    "position": "position positions pos location offset",
    "weight": "weight weights w excitation excitations current coefficient taper",
    "time": "time t timestamp seconds",
}
# These mean other things too, so they count only beside a column with the given word or role.
_BESIDE = {
    "i": ("q", "real"),
    "e": ("n", "x"),
    "n": ("e", "y"),
    **dict.fromkeys(("u", "h", "alt", "altitude", "elev", "elevation"), ("", "z")),
}
_CHANNEL = r"channel|chan|ch|port|rx|input|receiver|adc|sdr|radio"
_ELEMENT = r"element|elem|antenna|ant|sensor|mic"
_NUMBERING = re.compile(
    rf"i|unnamed \d+|(?:(?:{_CHANNEL}|{_ELEMENT}|sample|snapshot|row|index|idx|id|number|no|nr|num|n|k) ?)*"
    r"|[^\W\d]+ (?:channel|port)(?: number| no| id| index)?"
)
_NEITHER = "in of the coord coords coordinate coordinates loc axis rel relative local measured nominal shift value "
_NEITHER += "centre center above ground agl asl amsl msl wgs norm normalised normalized unit units e n u"
_NO_UNITS = {*" ".join([*_ROLES.values(), _NEITHER]).split(), *_BESIDE, *_ELEMENT.split("|")}
_TITLE_UNIT = re.compile(
    r"(?:(?P<plainly>\bunits?\s*[:=]|\b(?:positions|coordinates) in\b(?= \S+$))"
    r"|\bunits? (?:of|are|is)|\bunits?|\bin\b|[(\[]|(?<!half)_)"
    r"\s*(?=(?P<unit>(?:(?:half|quarter)[-_ ])?[^\W\d_]+(?: ?/ ?\d)?|%)(?![-\w]|[)\]]?\s*(?:[:=]|is)\s*-?\d| wave\b))",
    re.I | re.M,
)


def words_of(heading: str) -> tuple[str, ...]:
    """In lower case. A change of case parts words too, and so does an axis's letter: xPos, posx, ymm."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading.replace("dB", " db")).lower()
    spaced = re.sub(r"\b([xyz])(?=pos|coord|loc|[cm]?m\b)|(pos|coord|loc)(?=[xyz](?![a-z]))", r"\1\2 ", spaced)
    return tuple(re.findall(r"[^\W\d_]+|\d+|[°%*^]", re.sub(r"(λ|lambda)_?0", r"\1", spaced)))


def role_of(heading: str) -> str | None:
    """Such as "x" or "phase". A column that numbers the rows is a "channel", an "element" or a "number"."""
    words = words_of(heading)
    role = next((role for role, known in _ROLES.items() if not set(known.split()).isdisjoint(words)), None)
    if role or not _NUMBERING.fullmatch(" ".join(words)):
        return role
    kinds = {"channel": _CHANNEL, "element": _ELEMENT}
    return next((kind for kind, known in kinds.items() if set(known.split("|")) & set(words)), "number")


def roles_of(header: list[str]) -> list[str | None]:
    """Each heading's role in the light of the others: N is north beside E, and otherwise numbers the rows."""
    roles, words = [role_of(heading) for heading in header], [words_of(heading) for heading in header]
    present, plain = {"", *(word for heading in words for word in heading)}, set(roles)
    for column, own in enumerate(words):
        for beside, role in (_BESIDE[word] for word in own if word in _BESIDE):
            free = roles[column] in (None, "number") and role not in plain and not {"deg", "°", "rad"} & set(own)
            if free and beside in present:
                roles[column] = role
    return roles


def is_familiar(header: list[str] | None) -> bool:
    """Whether any of the headings has a role."""
    return any(roles_of([heading for heading in header or () if words_of(heading)]))


def unit_of(heading: str, units: Collection[str], path: str | Path, *, strict: bool = True) -> str | None:
    """The unit that a heading names, in brackets or after the quantity. An unknown one is an error.

    Without `strict`, an unknown word outside brackets is taken as part of the name.
    """
    brackets = words_of(" ".join(re.findall(r"[(\[]([^)\]]*)[)\]]", heading)))
    bracketed = not set(brackets) <= _NO_UNITS - set(units)
    words = brackets if bracketed else words_of(heading)
    name_ends = 0 if bracketed else next((n + 1 for n, word in enumerate(words) if word in _NO_UNITS), 1)
    spans = [(end - size, end) for end in range(len(words), 0, -1) for size in (2, 1) if end >= size]
    first, end = next((span for span in spans if " ".join(words[slice(*span)]) in units), (name_ends, name_ends))
    # A word before the unit may be part of the name, as in x_roof_m, unless it scales the unit.
    before = [word for word in words[name_ends:first] if bracketed or re.fullmatch(r"\d+|\W|half|quarter", word)]
    unknown = [word for word in (*before, *words[max(end, name_ends) :]) if word not in _NO_UNITS]
    if unknown and (bracketed or (strict and (end > first or not "".join(unknown).isdigit()))):
        raise _unknown_unit(heading, units, path)
    return " ".join(words[first:end]) or None


def title_units(title: str, units: Collection[str], path: str | Path) -> set[str]:
    """The units that the text above a table states: "in mm", "units: mm" or "(mm)"."""
    found = set()
    for match in _TITLE_UNIT.finditer(title):
        unit, after = " ".join(words_of(match["unit"])), title[match.end("unit") :].lstrip(" ")
        in_brackets = match[0].strip() in ("(", "[")
        if unit in units and not (in_brackets and (not after.startswith((")", "]")) or match["unit"] == "M")):
            found.add(unit)
        elif match["plainly"] and unit not in _NO_UNITS:
            raise _unknown_unit(match[0] + match["unit"], units, path)
    return found


def _unknown_unit(text: str, units: Iterable[str], path: str | Path) -> InputError:
    usual = ("wavelengths", "m", "cm", "mm", "in", "ft", "linear", "db", "%", "deg", "rad")
    choices = ", ".join(f"({unit.replace('db', 'dB')})" for unit in usual if unit in units)
    return InputError(f"{path}: unknown unit in {text!r}. Write one of {choices}.")
