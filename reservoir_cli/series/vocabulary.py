"""The words that head columns, in the languages of the agencies that publish them."""

from __future__ import annotations

import re
import unicodedata

_NUMERALS = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
ROMAN = {numeral: month for month, numeral in enumerate(_NUMERALS, 1)}
_WATER_YEAR = (
    r"water.?y(ea)?r|wat.?yr|hydro(logic(al)?)?.?year|(abfluss|wasser|hydrologisches.?)jahr"
    r"|ann?ee.hydro\w*|anno.idrologico|ano.hidrologico|rok.hydrologiczny"
)
WATER_YEAR = re.compile(rf"\bwy\b|{_WATER_YEAR}", re.IGNORECASE)
_DATE_PARTS = {
    "water year": rf"wy|wyear|hy|{_WATER_YEAR}",
    "water month": r"wm|w.?month|(water|wy|water.?year|hydro(logic(al)?)?).?month"
    r"|month.of.(the.)?(water.?year|wy)|(mois|mes|mese|miesiac).h?[iy]drolog\w+",
    "year": r"(calendar.?)?years?|yrs?|y|yy(yy)?|jahr|ano|anio|annee|an|anno|aaaa|jaar|ar|aar|rok"
    r"|vuosi|yil|yıl|tahun|год|年份?|년",
    "month": r"months?|mon?|mnth|mnt|mth|mn|mm|monat|mes|mois|mese|maand|maned|manad|mesic|miesiac"
    r"|kuukausi|ay|bulan|месяц|月份?|월|calendar.?month|miesiac.kalendarzowy",
    "week": r"week|wk|woche|kw|semana|semaine|settimana|uke|vecka",
    "dekad": r"de[ck]ade?|dekada|decada|decena|decendio|(ten|10).?da(y|ily)|декада|旬",
    "day of year": r"doy|yday|jday|julian.?day|day.?of.?(water.?)?year|dowy",
    "day": r"day|dd?|dy|tag|dia|jour|giorno|dag|den|dzien|paiva|gun|hari|день|日|일",
    "hour": r"hour(.?ending)?|he|hr|hh|hhmm|hh.mm|time|zeit|uhrzeit|stunde|hora|heure|ora|uur|tid"
    r"|время|час|时间?|時刻?",
    "minute": r"minutes?|minuto|mi",
    "date": r"dates?|datum|data|dato|fecha|date.?time|time.?stamp|tarih|tanggal|дата|日期|日付",
}
_PART = re.compile(
    "|".join(f"(?P<p{k}>{pattern})" for k, pattern in enumerate(_DATE_PARTS.values()))
)

# What a column may measure. An earlier entry wins, so "storage inflow" is an inflow.
_QUANTITIES = {
    "label": r"(qualifiers?|flags?|symbol|status|statut|qual(ity)?|qcode|grad[eo]|code|cd|id|count"
    r"|ordinal|type)$|^(cod(e|igo)?|id|site|station|sensor|param|parameter|statistic|lat"
    r"|latitude?|lon|longitude?)( no| number|$)|^cod(e|igo) ",
    "inflow": r"inflows?|influx|in ?flow|qin|fnf|zufluss|zulauf|apports?|aportacion(es)?|aportes?"
    r"|\w*afluen\w+|afflusso|entradas?|tilsig|tillrinning|pritok|doplyw|приток|入库|入流|流入|유입",
    "outflow": r"outflows?|qout|releases?|spill\w*|withdrawals?|diversions?|demands?|abgabe"
    r"|defluen\w+|salidas?|出库|放流|방류",
    "flow": r"\w*flows?|discharges?|runoff|q|qobs|qsim|qmean|qm[jm]?|mq|\w*abfluss|durchfluss"
    r"|debits?|caudal(es)?|gasto|vazao\w*|vazoes|portat[ae]|afvoer|debiet|vannforing|vattenforing"
    r"|virtaama|prutok|prietok|pretok|przeplyw|vizhozam|debi|akim|расход\w*|сток|流量|径流|유량",
    "storage": r"storages?|stor?|capacity|contents?|inhalt|almacenamiento|reserva|库容|蓄水|貯水",
    "level": r"stage|levels?|height|elev(ation)?|altitude|wasserstand|hauteur|niveau|nivel\w*"
    r"|cota|altura|livello|уровень|水位|수위",
    "other": r"precip\w*|prcp|rain\w*|niederschlag|pluie|lluvia|chuva|snow\w*|swe|\w*evap\w*|pet"
    r"|verdunstung|temp\w*|tmax|tmin|tmean|conduct\w+|sediment|turbidity|salinity|wind|pressure"
    r"|radiation|soil|velocity|energy|power|price|area|降水|降雨|蒸发",
}
_QUANTITY = {
    name: re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])") for name, pattern in _QUANTITIES.items()
}
FLOWS = ("inflow", "outflow", "flow")
EXTREME = re.compile(r"(?<![a-z])(q?max\w*|q?min(im\w+)?|peak|hq|nq|std|sd|0000[12])(?![a-z\d])")
ENDING = re.compile(r"\b(end(ing|ed)?|ende|enddatum|fin|fim|hasta)\b|^(to|until|bis|au)\b")
REVISED = re.compile(r"modifi|updated|created|revis|download|retriev|export|\bprod\b")
TOTAL = re.compile(
    r"\b((sub)?total[ei]?|sum(me|a)?|mean|average|avg|annual|year|jahr|mittel|moyenne|media"
    r"|promedio|min|max)\b|合计|全年|平均|итого"
)
VARIABLE = re.compile(r"(param(et[er]+)?|variable|sensor|grandeur)( ?(id|cd|code|name|type))?")
STATION = re.compile(r"site|station|gauge|gage|location|pegel|messstelle|estac|basin|posto")
UNIT = re.compile(
    r"(?<![a-z])(units?|uom|\w*einheit|unites?|unidad(es?)?|unita|eenheid|enhet|jednot[a-z]+"
    r"|jednostka|birim|единиц\w*|单位|單位|単位|단위)(?![a-z])"
)
# One of these in a file shows which code page it was saved in.
TELLING_WORDS = (
    "průtok", "přítok", "měsíc", "przepływ", "dopływ", "miesiąc", "vízállás", "akım", "yıl",
    "débit", "année", "año", "vazão", "estación", "abfluß", "gewässer", "vannføring",
    "vattenföring", "m³/s", "расход", "приток", "дата", "месяц", "παροχή", "ημερομηνία",
    "流量", "日期", "水位", "径流", "日付", "年月", "流入", "유량", "유입", "날짜", "일자",
    "วันที่", "تاريخ", "תאריך",
)  # fmt: skip
_LETTERS = str.maketrans("øłı_", "oli ")


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    parted = unicodedata.normalize("NFKD", text)
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parted))


def words(text: str) -> str:
    """In lower case and without accents; camelCase and under_scores are parted."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unaccented(text[:500]))
    return text.casefold().translate(_LETTERS)


def date_part(heading: str) -> str | None:
    """Which part of a date a heading names."""
    bare = re.sub(r"[(\[].*| (nu|no|num|number)\.?$", "", words(heading[:60])).strip(" .:#")
    match = _PART.fullmatch(bare)
    if match is None:
        return None
    return next(part for k, part in enumerate(_DATE_PARTS) if match[f"p{k}"] is not None)


def quantity_of(heading: str) -> str | None:
    """What a heading says that its column measures."""
    text = words(heading).strip()
    return next((name for name, pattern in _QUANTITY.items() if pattern.search(text)), None)


def last_quantity(text: str) -> str | None:
    """What a sentence spoke of last."""
    text = words(text[-200:])
    found = [
        (match.end(), -rank, name)
        for rank, (name, pattern) in enumerate(_QUANTITY.items())
        for match in pattern.finditer(text)
        if name != "label"
    ]
    return max(found)[2] if found else None
