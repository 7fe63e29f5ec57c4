"""Words beside a unit that may change it, as "milyon" does in "Akım (milyon m³)".

No list holds every language's multiples. So where the text is plainly the unit's own, as in its
bracket, every word must be known to be harmless. Among names, only likely words count.
"""

from __future__ import annotations

import re

from reservoir_cli.series.spellings import Mention, mentions
from reservoir_cli.series.vocabulary import FLOWS, UNIT, last_quantity, quantity_of, words

_HARMLESS = re.compile(
    r"in|en|em|i|v|w|of|the|is|are|as|and|de|values?|data|vol(um\w+)?|amount|rate|water|river|net"
    r"|gross|total\w*|sum\w*|means?|av(e|g|erage)?|aver|media|medio|moyen(ne)?|\w*mittel\w*|max\w*"
    r"|min(im\w+)?|inst\w*|obs\w*|sim\w*|est(imated?)?|measured|gau?ged|computed|calc\w*|modell?ed"
    r"|adj(usted)?|natural\w*|(un)?(impaired|regulated)|provisional|approved|raw|forecast|us"
    r"|hourly|daily|weekly|monthly|annual|yearly|diari[oa]|mensu[ae]l|mensal|val|wert|valeur|valor"
)
_MULTIPLE = re.compile(
    r"(?<![^\W\d])(?:mil[lijyh]?[ij]?[oó]+n\w*|mill?[ij]?ard\w*|milj|mil|mio|mln|mld|mn|bn"
    r"|billions?|thous\w*|hundreds?|tenths?|lakhs?|crores?|tausend|tsd|tis|tys|tus(en|ind)"
    r"|duizend|ezer|ribu|juta|trieu|nghin|тыс\w*|млн|млрд)(?![^\W\d])"
    r"|[百千万萬亿億]$|[백천만억]$|ล้าน"
)
_POWER = re.compile(
    r"(?<![a-z])[x×*] ?(?:10+\b|1[,.]0|0\.)|\b10 ?(?:\^|\*\*|e)-?\d|\b1e[+-]?\d"
    r"|(?<![\w.,-])(?:1[,. ]?|')?000s?(?!\d)|\bin (?:thousands|millions|hundreds)\b"
)
_PER = re.compile(r"[\s)\],.(\[]*(?:/|(?:per|pr|par|por|pro|each|every|a)\b)")
_SPAN = re.compile(
    r"[\s.·*-]*(?:days?|d|hours?|h|months?|se[ck](?:[ou]nd\w*)?|(?:ha|km|mi|m)\d? ?\^?-[12])\b"
)
_PLAIN_VOLUMES = ("m3", "ft3", "gal", "L")  # so small that they mostly come with a multiple
_TOTAL = re.compile(r"\b(totals?|sums?|summed|volumes?)\b")
_MEAN = r"(?:means?|averages?|avg|medi[oa]|moyen(?:ne)?)"
# The rows' length in days, between which each word speaks of a row.
_PERIODS = {
    "hourly": (0.04, 0.05),
    "daily|diari[oa]|journalier": (0.9, 1.1),
    "weekly": (6, 9),
    "monthly|mensu[ae]l|mensal": (27, 32),
}


def is_harmless(text: str) -> bool:
    """Whether each word only tells what is measured, or how."""
    return all(
        _HARMLESS.fullmatch(word) or UNIT.search(word) or quantity_of(word) in (*FLOWS, "storage")
        for word in re.findall(r"[^\W_]+|[/%]", words(text))
    )


def is_multiple(text: str) -> bool:
    """Whether the text holds something like a multiple."""
    return bool(_MULTIPLE.search(text := words(text).strip()) or _POWER.search(text))


def may_change(unit: str, text: str) -> bool:
    """Of a heading that may as well be a name."""
    return _scales(unit, text) or bool(re.match(r"[(\[]?(/|per )", words(text)))


def _scales(unit: str, text: str) -> bool:
    """A rate seldom has a multiple, and a site may be called Thousand Springs."""
    is_short = len(text.split()) < 2
    return (
        bool(_POWER.search(words(text))) if _is_rate(unit) and not is_short else is_multiple(text)
    )


def _is_rate(unit: str) -> bool:
    return "/" in unit or unit.endswith(("cfs", "MGD", "gpm"))


def bracket_of(found: Mention, text: str) -> tuple[int, int] | None:
    """Where the bracket around a unit opens and closes, or would."""
    opens = re.search(r"[(\[][^()\[\]]*$", text[: found.start])
    if opens is None:
        return None
    if re.search(r"[)\]]", text[found.start : found.end]):  # as in "(m3) x 1000"
        return opens.start(), found.end
    closes = re.search(r"[)\]]|$", text[found.end :])
    return opens.start(), found.end + (closes.end() if closes else 0)


def is_partial(found: Mention, text: str, is_heading: bool, is_alone: bool = False) -> bool:
    """Whether the text says more about the unit than is understood. If it `is_alone`, the text
    holds no name."""
    before, after = text[: found.start], text[found.end :]
    if found.is_cut:
        return True
    if is_alone:
        return not is_harmless(f"{before} {after}")
    if bracket := bracket_of(found, text):
        inside = f"{text[bracket[0] : found.start]} {text[found.end : bracket[1]]}"
        if is_heading or not (len(inside.split()) > 4 or any(mentions(inside))):
            before, after = text[: bracket[0]], text[bracket[1] :]
            around = f"{before} {after}" if is_heading else " ".join(before.split()[-1:])
            is_restated = "1e" in found.unit or " " in found.unit
            is_scaled = _scales(found.unit, around) and not is_restated
            return not is_harmless(inside) or is_scaled or _goes_on(found, after, False)
    if is_heading and " " not in found.unit and _scales(found.unit, f"{before} {after}"):
        return True
    is_labelled = bool(UNIT.search(words(before[-40:])))
    return _is_led(found, before, is_heading) or _goes_on(found, after, is_heading or is_labelled)


def _is_led(found: Mention, before: str, is_heading: bool) -> bool:
    """Whether the word before a unit may be its multiple."""
    last = re.search(r"([^\s,;:=(\[]+) ?(?:of |de |di )?$", before)
    if last is None or is_harmless(last[1]):
        return False
    if is_multiple(last[1]):
        return True
    ahead = before[: last.start()]
    # A lone word is a site's name, unless it is as short as "k" and "Mn" are.
    is_no_name = re.search(r"(\bin|[:=,]) ?$", ahead) or (is_heading and last_quantity(ahead))
    is_short = re.fullmatch(r"[^\W\d]{1,2}[.-]?", last[1])
    if _is_rate(found.unit):
        return last[1].strip(".-") in ("k", "K", "M")
    return found.unit in _PLAIN_VOLUMES and bool(is_short or is_no_name)


def _goes_on(found: Mention, after: str, is_strict: bool) -> bool:
    """Whether the words after a unit may make it a rate, or divide it by an area."""
    if _SPAN.match(words(after)):
        return True
    if per := _PER.match(words(after)):
        is_other_unit = per[0].endswith("/") and any(mentions(after[per.end() :][:12]))
        return not is_other_unit and not (per[0].endswith(("a", " /")) and _is_rate(found.unit))
    clause = re.split(r"[,;(\[]|\. | (?:at|for|from|of|and|-) ", after + " ")[0]
    return is_strict and found.unit in _PLAIN_VOLUMES and not is_harmless(clause)


def other_period(heading: str, notes: list[str], days: float) -> str | None:
    """Words by which a volume may be that of another period than its row's, which lasts `days`."""
    own = words(heading)
    if _TOTAL.search(re.sub(r"volumes?", "", own)):
        return None
    fitting = [word for word, (low, high) in _PERIODS.items() if low <= days <= high]
    others = "|".join(word for word in _PERIODS if word not in fitting)
    if match := re.search(rf"\b(?:{_MEAN} )?(?:{others})\b(?: {_MEAN}\b)?", own):
        return match[0]
    if _TOTAL.search(own) or any(re.search(word, own) for word in fitting):
        return None
    for note in map(words, notes):
        match = re.search(rf"\b(?:{_MEAN} (?:{others})|(?:{others}) {_MEAN})\b", note)
        if match and not _TOTAL.search(note) and not re.search(r"\bfrom\b", note[: match.start()]):
            return match[0]
    return None
