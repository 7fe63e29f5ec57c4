"""Units of water as they are written in headings and notes, in the usual languages."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from reservoir_cli.series.vocabulary import unaccented

_CUBED = r" ?(?:\^|\*\*)?3"
_METRES = r"met(?:er|re|ro|ri)s?"
_CUBIC = r"(?:cubi?c[oi]s?|cubes?|cubi)"
# A unit's name, and its spellings. An earlier entry wins.
_AMOUNTS = {
    "kcfs": "kcfs",
    "cfs": r"cfs|cusecs?|c\.f\.s\.?|second[- ]feet",
    "m3/s": r"cumecs?|cms|mcs|m[?\ufffdłі]{1,2}/s|mc/s(?:ec)?|m/s3|m3ps",
    "MGD": "mgd",
    "ML/day": "mld",
    "gpm": "gpm",
    "L/s": "lps",
    "hm3": rf"hm{_CUBED}|hecto{_METRES} {_CUBIC}|cubic hecto{_METRES}"
    rf"|mcm|mm{_CUBED}|mmc|gigalit\w+",
    "km3": rf"km{_CUBED}|bcm|cubic kilo{_METRES}|км3",
    "ML": rf"dam{_CUBED}|megalit(?:er|re)s?|tcm|cubic de[ck]a{_METRES}|ml",
    "m3": rf"m{_CUBED}|cu(?:bic|\.)?[ -]?{_METRES}|cu\.? ?m|cbm|kubi(?:k|eke )meter"
    r"|kilolit(?:er|re)s?|kl"
    rf"|{_METRES} {_CUBIC}|м3|м\.? ?куб\.?|куб\.? ?м|立方米|立方メートル|㎥",
    "ha-m": r"(?:ha|hectare)[ .-]?m(?:et(?:er|re)s?)?",
    "TMC": "tmc(?:ft)?",
    "Mcft": "mcft",
    "ft3": rf"ft{_CUBED}|cu(?:bic|\.)?[ -]?f(?:ee|oo)?t|pies {_CUBIC}|pieds {_CUBIC}",
    "TAF": r"taf|kaf|k ?ac(?:re)?[ .-]{0,2}f(?:ee)?t",
    "MAF": "maf",
    "AF": r"ac(?:re)?s?[ .*-]{0,2}f(?:ee|oo)?t|acres?[ -]pies?|af",
    "GL": "gl",
    "MG": r"mgal|(?-i:MG)",
    "gal": "gal(?:lon)?s?",
    "L": rf"dm{_CUBED}|lit(?:er|re|ro|ri)s?|lts?|l|л",
    "mm": rf"mm|mill?i{_METRES}|мм|毫米|kg[ .*]?m(?:\^|\*\*)?-2|kg/m\^?2",
    "inch": "inch(?:es)?|in",
}
_TIMES = {
    "s": r"se[ck](?:ond[eoi]?|unde)?s?|seg(?:undo)?s?|sn|det(?:ik)?|dtk?|s|сек|с|秒",
    "minute": r"min(?:ute)?s?",
    "h": r"hours?|hrs?|h|stunde|heure|hora|ч",
    "day": r"days?|d|tag|jour|j|dia|giorno|dag|dogn|сут(?:ки)?|日|天",
    "week": r"weeks?|wk|woche|semaine|semana",
    "month": r"months?|mon|mo|mth|monat|mois|mese?|мес|月",
    "year": r"years?|yr|y|annum|anno|ano|an|a|jahr|год|年",
}
_MULTIPLES = {
    "1e3": r"thousands?|tausend|tsd|milliers|miles|milhares|migliaia|тыс|千|'?000'?s?",
    "1e2": "hundreds?",
    "1e4": "万|萬",
    "1e5": "lakhs?",
    "1e7": "crores?",
    "1e-1": "tenths?",
    "1e6": r"millions?|millionen|millones|milhoes|milioni|mio|mill|mln|млн|百万",
    "1e8": "亿|億",
    "1e9": r"billions?|mrd",
}
# These are also words, initials or parts of dates, so they count only beside a stronger sign.
_WEAK = re.compile(
    r"ml|gl|kl|ham|mg|mm|af|maf|tmc|tcm|mmc|mcs|lts?|l|л|in|gal|cum|cms|mld", re.IGNORECASE
)
# A unit that is written onto the name before it, as in flowCFS or Qm3s.
_JOINED = re.compile(
    r"(?<=[a-z]{2})(?=(?:CFS|CMS|TAF|MCM)\b)|(?<=\bQ)(?=m3)|(?<=[A-Z]{2})(?=cms\b)"
)


class Mention(NamedTuple):
    unit: str  # as `units.py` reads it; with a leading "?" if its multiple is unclear
    start: int
    end: int
    is_weak: bool
    has_figure: bool  # whether its multiple is in digits, and so may be a quantity
    is_cut: bool = False  # whether `unit` leaves out a divisor, as of "l/s/ha"


def _either(table: dict[str, str]) -> str:
    return "|".join(f"(?:{pattern})" for pattern in table.values())


@functools.cache
def _pattern() -> re.Pattern[str]:
    time = _either(_TIMES)
    # A small multiple counts only after a bracket or a sign, since it may be a station's number.
    figure = (
        r"(?:[x×*] ?)?(?:10 ?(?:\^|\*\*|e)?-?[3-9]|1e[+-]?0?[3-9]|1[,. ]?000(?:[,. ]?000)?)"
        r"|(?:[x×*] ?|(?<=[(\[])|(?<=in ))(?:100?|0[.,]0{0,2}1)"
    )
    return re.compile(
        rf"(?<![a-zа-я\d/])(?:(?:(?P<figure>{figure})"
        rf"|(?P<word>{_either(_MULTIPLES)}|mil|(?-i:M)(?= )))"
        r"\.? ?(?:of |de |di |[x×*] ?)?)?"
        rf"(?P<amount>{_either(_AMOUNTS)})"
        rf"(?:(?: ?/ ?|[ -](?:per|par|por|pro|al|je|в)[ -]|每)(?P<per>{time})"
        rf"|[ .·*]?(?P<inverse>{time}) ?(?:\^|\*\*)?[({{]?-1(?:(?<=[({{]-1)[)}}])?"
        # R turns the slash and the brackets of a heading into points.
        r"|(?:[ .]|(?<=3)|(?<=mm))(?P<bare>sec|s|day|d|(?<=\.)(?:h|month|year))"
        r"|[ -](?P<days>days?))?"
        r"(?P<area>[ /.·]{1,3}km\^?-?2)?(?![a-zа-я\d]| ?/ ?(?:[lms]|kg|[a-z]+\d)\b)"
        rf"(?:[)\]]?[ ,]{{0,2}}[(\[]?(?:in |en |em )?(?:(?=[x×*(\[]|(?<=[(\[]))(?P<times>{figure})"
        rf"|(?P<many>{_either(_MULTIPLES)}))(?= ?[)\]]|\.?$))?"
        r"(?P<unknown> ?/ ?[^\W\d]+)?",
        re.IGNORECASE,
    )


def tidy(text: str) -> str:
    """With powers, accents and spaces in one form. A mention's place is a place in this."""
    text = re.sub(
        r"10(?=[³⁴⁶⁸⁹⁻])", "10^", text[:2000].replace("Â³", "3").replace("CUNIT", "unit ")
    )
    text = _JOINED.sub(" ", text)
    text = unicodedata.normalize("NFKC", re.sub(r"</?sup>|&#179;", _power, text))
    return " ".join(unaccented(text).replace("\u2212", "-").replace("_", " ").split())


def _power(match: re.Match[str]) -> str:
    return {"<sup>": "^", "</sup>": ""}.get(match[0], "3")


def _name(table: dict[str, str], written: str) -> str:
    return next((n for n, form in table.items() if re.fullmatch(form, written, re.IGNORECASE)), "?")


def _exponent(figure: str) -> int:
    digits = re.sub(r"\D", "", figure)
    if digits.startswith("0"):
        return 1 - len(digits)
    if digits.endswith("0"):
        return digits.count("0")
    return int(digits[-1]) * (-1 if "-" in figure else 1)


def mentions(tidied: str) -> Iterator[Mention]:
    """The units of volume, flow or runoff in a text that `tidy` has been over."""
    for match in _pattern().finditer(tidied):
        unit = _name(_AMOUNTS, match["amount"])
        per = match["per"] or match["inverse"] or match["bare"]
        is_rate = "/" in unit or unit in ("cfs", "kcfs", "MGD", "gpm")
        if is_rate and (match["days"] or per) and unit in ("cfs", "m3/s"):
            unit = f"{'cfs' if unit == 'cfs' else 'cumec'}-day" if match["days"] else unit
        elif per and not is_rate:
            unit += f"/{_name(_TIMES, per)}"
        figure, word = match["figure"] or match["times"], match["word"] or match["many"]
        if figure:
            unit = f"1e{_exponent(figure)} {unit}"
        elif word:
            unit = f"{'1e6' if word == 'M' else _name(_MULTIPLES, word)} {unit}"
        if match["unknown"] and not (per or is_rate):  # a rate, but for what time?
            unit += match["unknown"].replace(" ", "")
        unit = unit.replace("1e3 ", "1000 ").replace("1e6 ", "million ")
        is_weak = bool(_WEAK.fullmatch(match["amount"])) and not (per or match["word"])
        if match["bare"] and match["amount"].casefold() == "in":
            continue
        is_cut = bool(match["unknown"] and (per or is_rate))
        is_cut |= bool(is_rate and per and _name(_TIMES, per) != "s")
        unit += "/km2" * bool(match["area"])
        yield Mention(unit, *match.span(), is_weak, bool(match["figure"]), is_cut)


def respelt(unit: str) -> str | None:
    """The unit that a whole text is, in the spelling that `units.py` reads."""
    text = tidy(unit).strip("()[] .")
    found = next(mentions(text), None)
    is_whole = found and (found.start, found.end) == (0, len(text)) and not found.is_cut
    return found.unit if found and is_whole else None
