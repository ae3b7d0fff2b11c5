"""The unit that a header states, as people spell it."""

import re
import unicodedata

_PREFIXES = {"": "", "k": "kilo", "d": "de[cz]i", "c": "[cz]enti", "m": "mill?i", "u": "mi[ck]ro", "n": "nano"}
_LENGTHS = {f"{short}m": f"{short}m|{long}(met(er|re|ro)s?|met(ri|ern))" for short, long in _PREFIXES.items()}
_LENGTHS["um"] += "|\u03bcm|mi[ck]rons?|мкм"
_LENGTHS["mm"] += "|мм|毫米"
_LENGTHS["cm"] += "|см|厘米"
_LENGTHS["m"] += "|м|米"
_LENGTHS |= {
    "in": "in|ins|inch(es)?|zoll|pouces?|pulgadas?|pollici",
    "ft": "ft|feet|foot|fuss|pieds?|pies",
    "yd": "yds?|yards?",
    "mil": "mils?|thou",
    "mi": "miles?",
}
_FREQUENCIES = {
    "hz": "hz|hertz|1/s|cps|гц",
    "khz": "khz|kilohertz|кгц",
    "mhz": "mhz|megahertz",
    "ghz": "ghz|gigahertz",
    "thz": "thz|terahertz",
    "rad/s": "rad(/s(ec)?)?|radians?",
    "rpm": "rpm|(1|u|tr|rev)/min",
}
_SPELLINGS = {unit: re.compile(pattern) for unit, pattern in (_LENGTHS | _FREQUENCIES).items()}
_PREPOSITIONS = {"in", "en", "em"}
_IN_A_TITLE = re.compile(
    r"(?:\b(?:in|en|units?|unit[ée]s?|einheit(?:en)?)\b\W+|[\[(])(?!in[ -]\w)([\w/]+)", re.IGNORECASE
)

# Any unit, by its symbol. These only tell a unit from a name, and a multiple from the unit itself.
_PREFIX = "[pnuµμmckMGT]"
_SYMBOL = "Hz|Pa|Ohm|ohm|Ω|mol|rad|Wb|kg|[msgNKJWVAFHST]"
_OTHER_UNIT = r"°[FR]?|deg(?:rees?|F)?|%|ppm|[kM]?psi|[kM]si|m?bar|atm|lbf?|min|h|rpm|in|ft|[kM]?eV"
_SPELLED = "(?i:kelvin|celsius|(?:kilo|mega|giga)?(?:pascal|newton|watt|volt)s?|seconds?|percent)"
_FACTOR = rf"(?:{_PREFIX}?(?:{_SYMBOL})|{_OTHER_UNIT}|[°º] ?C|degC|dB|sec|{_SPELLED})(?:\^?-?\d|[²³])?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:[ ·*./()]+{_FACTOR}){{0,5}}\)?")
_MULTIPLE = re.compile(rf"(?!kg$){_PREFIX}(?:{_SYMBOL})|g|{_OTHER_UNIT}")
_DERIVED = re.compile(
    r"(?i)(?<![^\W_])(log(2|10)?|ln|lg|sqrt|delta|[x×*]? ?(10{3,}|1e[-+]?\d+))(?![^\W_])|10(\^|\*\*|[⁻³⁶⁹])"
)
_BRACKETS = re.compile(r"\[[^\[\]]*\]|\([^()]*\)")


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    cell = cell.strip("[]() ")
    return bool(_UNIT.fullmatch(cell) or (words(cell) and not without_units(cell)))


def is_bracketed(cell: str) -> bool:
    return bool(_BRACKETS.fullmatch(cell))


def without_bracketed_units(label: str, name: str = "") -> str:
    """The K of "T (K)" is no parameter's name, and the T of "Temperature (T)" may be."""
    symbol = name if name in tuple("AFHST") else None
    return _BRACKETS.sub(lambda found: "" if is_unit(found[0]) and found[0][1:-1] != symbol else found[0], label)


def is_derived(label: str, name: str) -> bool:
    """Whether a label is for a function or a multiple of `name`, as are "log f", "1/f", "f/f0" and "x (10^-3 m)"."""
    symbol = rf"\b{re.escape(name)}\b"
    found = re.search(rf"(?i){symbol} ?(?:[²³]|\^|\*\*|/ ?(?P<divisor>\S+))|/ ?{symbol}(?![\])])", label)
    is_formula = bool(found) and not (found and found["divisor"] and is_unit(found["divisor"]))
    return label != name and (is_formula or bool(_DERIVED.search(label) and not _DERIVED.search(name)))


def multiples_in(label: str) -> set[str]:
    """The units after a label's first word that are not SI's own, such as kHz, mm, MPa and rpm."""
    after = re.findall(r"[^\W\d_]+|°[A-Z]?|%", re.sub(r"(?<=.)\bin(?=[\s\[(]+[\w°%])", "", label))
    after = after if is_unit(label) else after[1:]
    known = stated_units(" ".join(after)) - {"m", "hz", "rad/s"}
    return {word for word in after if _MULTIPLE.fullmatch(word) or unit_of(word.casefold()) in known} or known


def words(label: str) -> list[str]:
    """In lower case and without accents. The marks for inches and feet become words."""
    label = re.sub(r"""[\[( ]("|''|\u2033)[\])]?$""", " inch", label.strip())
    label = re.sub(r"[\[( ]['\u2032][\])]?$", " ft", label)
    label = "".join(letter for letter in unicodedata.normalize("NFKD", label) if not unicodedata.combining(letter))
    return re.findall(r"rad/s(?:ec)?|1/s\b|[^\W_]{1,3}/min|[^\W_]+", label.casefold())


def unit_of(word: str) -> str | None:
    return next((unit for unit, spelling in _SPELLINGS.items() if spelling.fullmatch(word)), None)


def without_units(label: str) -> list[str]:
    return [word for word in words(label) if not unit_of(word) and word not in _PREPOSITIONS]


def stated_units(label: str) -> set[str]:
    """The `in` of "x in metres" is no unit, and that of "x (in)" is."""
    found = words(re.sub(r"\bin(?=[\s\[(]+\w)", "", label, flags=re.IGNORECASE))
    units = {unit for word in found if (unit := unit_of(word))}
    return units - {"in"} or units


def units_in_title(title: str, like: str) -> set[str]:
    """Those of the same kind as `like`, in phrases such as "All positions in mm", or in a line of units alone."""
    kind = _LENGTHS if like in _LENGTHS else _FREQUENCIES
    said = _IN_A_TITLE.findall(title) if without_units(title) else [title]
    return {unit for word in said for unit in stated_units(word) if unit in kind}
