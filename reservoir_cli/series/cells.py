"""Text as rows of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from itertools import pairwise

from reservoir_cli.series import numbers
from reservoir_cli.series.dates import month_named, parse_stamp
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import MAX_CELLS, Row, Sheet
from reservoir_cli.series.text import refuse

MAX_LINE = 200_000
_LONGEST_QUOTE = 30  # lines
SPACES = " "
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": SPACES}
COMMENT = re.compile(r"""\s*["']?(#(?!n/?[av]|\w+[!?]|div/0!)|%|//|!)+""", re.IGNORECASE)
_SPACED = re.compile(r'"[^"]*"|\S+')
_JOINS = re.compile(r"\d\d?:\d\d\S*|[AP]M|[(\[].*")


def text_sheet(text: str, file: str, options: FileOptions, guessed: str | None = None) -> Sheet:
    if text.count("\n") > MAX_CELLS:
        raise refuse(file, None, f"has more than the limit of {MAX_CELLS:,} lines")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        reason = f"this line is longer than the limit of {MAX_LINE:,} characters"
        raise refuse(file, lines.index(longest) + 1, reason)
    separator = options.separator
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or stated[1], ""
    separator = separator or _find_separator(lines, file, options)
    if separator != SPACES and text.count(separator) > MAX_CELLS:
        raise refuse(file, None, f"has more than the limit of {MAX_CELLS:,} cells")
    try:
        rows = _split(lines, separator)
    except csv.Error as error:
        raise refuse(file, None, f"cannot be read as a table: {error}") from None
    if separator == SPACES:
        _align(rows, lines)
    return Sheet(file, rows, separator, guessed_encoding=guessed)


def _split(lines: list[str], separator: str) -> list[Row]:
    # Past the last line that needs care, the rest of a long file is cut in one go.
    text = "\n".join(lines)
    is_spaced = separator == SPACES
    careful = [text.rfind(mark) for mark in (*"'=#%!\xa0", "//", *('":([' * is_spaced))]
    if is_spaced and (letter := re.search(r"[^\W\d]", text[::-1])):
        careful.append(len(text) - 1 - letter.start())
    plain_from = text.count("\n", 0, max(*careful, 0)) + 1
    if is_quoted := '"' in text:
        odd = (k for k in range(len(lines), 0, -1) if lines[k - 1].count('"') % 2)
        plain_from = max(plain_from, next(odd, 0))
    rows, number = [], 0
    while number < min(plain_from, len(lines)):
        line, first = lines[number], number + 1
        number += 1
        if comment := COMMENT.match(line):
            line = line[comment.end() :].lstrip()
        elif not is_spaced and line.count('"') % 2:
            rest = _rest_of_quote(line, lines[number : number + _LONGEST_QUOTE], separator)
            line, number = " ".join([line, *rest]), number + len(rest)
        cells = _cells(line, separator)
        if any(cells):
            rows.append(Row(first, cells, comment is not None))
    rest = lines[number:]
    if is_quoted and not is_spaced:
        cut = list(csv.reader(rest, delimiter=separator, skipinitialspace=True))
        if len(cut) != len(rest):  # a quote in the middle of a cell has joined lines
            cut = [_cells(line, separator) for line in rest]
    else:
        cut = [line.split(None if is_spaced else separator) for line in rest]
    if not is_spaced and (is_quoted or _has_spaces("\n".join(rest), separator)):
        cut = [list(map(str.strip, cells)) for cells in cut]
    new = tuple.__new__  # a third of the time that Row(...) takes
    return rows + [
        new(Row, (k, cells, False)) for k, cells in enumerate(cut, number + 1) if any(cells)
    ]


def _align(rows: list[Row], lines: list[str]) -> None:
    """In columns of fixed width, the place of a number shows which cells before it are blank."""

    def ends(row: Row) -> tuple[int, ...]:
        return tuple(word.end() for word in re.finditer(r"\S+", lines[row.line - 1]))

    sample = [row for row in rows[:: len(rows) // 100 + 1] if not row.is_comment]
    for usual, count in Counter(map(ends, sample)).most_common(1):
        for row in rows if 2 * count > len(sample) else ():
            if len(row.cells) < len(usual) and not row.is_comment:
                own = ends(row)
                if len(own) == len(row.cells) and own[0] == usual[0] and set(own) < set(usual):
                    placed = dict(zip(own, row.cells, strict=True))
                    row.cells[:] = [placed.get(end, "") for end in usual if end <= own[-1]]


def _has_spaces(text: str, separator: str) -> bool:
    spaces = " \t\v\f\x1c\x1d\x1e\x1f".replace(separator, "")
    return not text.isascii() or any(space in text for space in spaces)


def _rest_of_quote(line: str, ahead: list[str], separator: str) -> list[str]:
    """The lines into which a quoted cell runs on. A stray quote must not swallow rows."""
    taken: list[str] = []
    if not re.search(rf'(^|{re.escape(separator)}) *"(?:[^"]|"")*$', line):
        return taken
    shape = re.sub(r"\d", "0", line.split(separator)[0])
    for later in ahead:
        if "0" in shape and re.sub(r"\d", "0", later.split(separator)[0]) == shape:
            break
        taken.append(later)
        if later.count('"') % 2:
            is_closed = re.match(rf'(?:[^"]|"")*" *({re.escape(separator)}|$)', later)
            return taken if is_closed else []
    return []


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return _join_spaced(
            [cell.strip('"') for cell in _SPACED.findall(line.replace("\xa0", "'"))]
        )
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    return [_unguarded(cell) for cell in cells] if "'" in line or "=" in line else cells


def _unguarded(cell: str) -> str:
    """Without the marks by which spreadsheets keep a cell as text."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:].removesuffix("'").strip() if cell.startswith("'") else cell


def _join_spaced(words: list[str]) -> list[str]:
    """Put back together the dates, times and bracketed units that spaces have parted."""
    for size in (3, 2):
        head = words[:size]
        named = any(month_named(word.rstrip(",")) for word in head if word[:1].isalpha())
        stamp = parse_stamp(" ".join(head)) if named and len(words) > size else None
        if stamp and "Y" in stamp.order and len(head[-1]) == 4 and (size == 2 or len(head[0]) != 4):
            words = [" ".join(head), *words[size:]]
            break
    cells: list[str] = []
    for word in words:
        if cells and _JOINS.fullmatch(word):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells


def _is_datum(cell: str) -> bool:
    return numbers.is_number(cell) or parse_stamp(cell) is not None or bool(month_named(cell))


def _find_separator(lines: list[str], file: str, options: FileOptions) -> str:
    """The separator that cuts the most of a sample of the file into whole dates and numbers."""
    lines = lines[:2000] if any(lines[1000:2000]) else lines[:100_000]
    plain = [line for line in lines if line.strip() and not COMMENT.match(line)]
    body = [line for line in plain if re.search(r"\d", line)]
    sample = body[max(0, len(body) // 2 - 30) :][:60]
    scores = {}
    for separator in SEPARATORS.values():
        if separator == options.decimal == "," and not any('"' in line for line in sample):
            continue
        rows = [_cells(line[:20_000], separator) for line in sample]
        if 2 * sum(len(cells) > 1 for cells in rows) < len(rows) or not rows:
            continue
        digits = [(len(re.findall(r"\d", cell)), cell) for cells in rows for cell in cells]
        read = sum(count for count, cell in digits if count and _is_datum(cell))
        scores[separator] = read / max(1, sum(count for count, _ in digits))
    best = max(scores, key=lambda separator: scores[separator], default=None)
    if best is None or scores[best] == 0:
        return "\t"
    if {",", SPACES} <= {own for own, score in scores.items() if score >= scores[best] * 0.999}:
        return _comma_or_spaces(plain, body, sample) if best == "," else best
    if best != ",":
        return best
    # "12,5" on every line may be one column with a decimal comma. A heading tells.
    single = sum(bool(re.fullmatch(r"\s*-?[\d.]+(,\d+)?\s*", line)) for line in sample)
    if single < 0.9 * len(sample):
        return best
    above = [line for line in plain[: plain.index(body[0]) + 1] if re.search(r"[^\W\d]", line)]
    if above:
        return best if "," in above[-1] else "\t"
    firsts = [line.split(",")[0].strip()[:30] for line in sample]
    steps = Counter(int(b) - int(a) for a, b in pairwise(firsts) if a.isdecimal() and b.isdecimal())
    counts = len(steps) == 1 and abs(next(iter(steps))) == 1 and len(sample) > 3
    if counts or options.decimal == "." or any("." in first for first in firsts):
        return best
    raise refuse(
        file,
        lines.index(sample[0]) + 1,
        f"'{sample[0].strip()}' may be one number or two; "
        'say which with decimal: "," or separator: comma',
    )


def _comma_or_spaces(plain: list[str], body: list[str], sample: list[str]) -> str:
    """In "31JAN2000 2400,101", 2400 is a time. In "31JAN2000 1234,5", it begins a flow."""
    clocks = [match[1] for line in sample if (match := re.search(r" (\d{4}),\d", line))]
    if not clocks:
        return ","
    heading = [line for line in plain[: plain.index(body[0]) + 1] if line[:1].isalpha()][-1:]
    if heading and heading[0] not in sample:
        return "," if "," in heading[0] else SPACES
    return "," if all(int(clock) % 5 == 0 for clock in clocks) else SPACES
