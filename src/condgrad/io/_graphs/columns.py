"""Which columns of an edge list hold the two nodes and the weight."""

import re

from condgrad.io._graphs.edges import WEIGHT, Request, Row
from condgrad.io._graphs.lines import Lines, fields_of, is_dated, is_number
from condgrad.io._names import Role, assigned, key, words
from condgrad.io._text import fault, listing, note, quoted, remark

_NODES = "node1 nodea u origin start tail", "node2 nodeb v destination dest end head"
_ENDS = (
    Role(f"source from src sourcenode fromnode srcnode startnode {_NODES[0]}"),
    Role(f"target to dst targetnode tonode dstnode endnode tgt {_NODES[1]}"),
)
_DAY = re.compile("(19|20)[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])")
_SECONDS = re.compile("[0-9]{9,13}")
_NO_WEIGHT = {"id", "key", "index", "date", "time", "timestamp", "ts", "year", "type", "label"}


def names_roles(fields: list[str]) -> bool:
    """Tell whether these are the usual names for the columns of an edge list."""
    return len(fields) < 100 and None not in assigned(fields, _ENDS, worst=1)[0]


def edge_rows(request: Request, lines: Lines) -> list[Row]:
    """Return the rows under any title and header, as two nodes and perhaps a weight."""
    path, is_spaced = request.path, lines.delimiter == " "
    header, rows = _header(request, lines)
    ends = _end_columns(request, header)
    weight = _weight_column(request, header, ends, rows, is_spaced=is_spaced)
    order = ends if weight is None else [*ends, weight]
    edges = []
    for number, fields in rows:
        chosen = [fields[at] if at < len(fields) else "" for at in order]
        is_too_wide = (
            is_spaced and len(fields) > max(len(header), 3) and header and not is_dated(fields[-1])
        )
        if chosen[0] and chosen[1] and not is_too_wide:
            edges.append((number, chosen))
        elif number == rows[-1][0] and header and chosen[0].lower().startswith("total"):
            note(path, "left out the last row, which holds a total")
        elif any(chosen[:2]) and not (is_too_wide or any(chosen[2:])):
            edges.append((number, [chosen[0] or chosen[1]]))
        else:
            found = quoted(" ".join(fields))
            raise fault(path, f"expected 'node node [weight]', found {found}", number)
    if alone := [fields[0] for _, fields in edges if len(fields) == 1]:
        remark(path, f"{len(alone):,} line(s) name a node and no edge: {listing(alone)}")
    return edges


def _header(request: Request, lines: Lines) -> tuple[list[str], list[Row]]:
    """Return the names of the columns, if there are any, and the rows below them."""
    rows = lines.rows
    if request.header is False:
        return [], rows
    at = next((at for at in range(min(len(rows), 10)) if _is_known_header(rows, at)), None)
    if at is None and (request.header or _is_other_header(request, rows)):
        at = 0
    if at is None:
        return _commented_header(lines), rows
    if at:
        note(request.path, f"skipped {at} line(s) above the header")
    header = rows[at][1]
    rows = [row for row in rows[at + 1 :] if row[1] != header]  # files may be joined
    # R numbers the rows in a first column, and writes no name above it.
    is_from_r = all(
        len(fields) == len(header) + 1 and fields[0] == str(count)
        for count, (_, fields) in enumerate(rows, 1)
    )
    return ["", *header] if is_from_r and len(rows) > 1 else header, rows


def _is_known_header(rows: list[Row], at: int) -> bool:
    """Tell whether a row has the usual names. They are nodes if other edges have them too."""
    fields = rows[at][1]
    if not names_roles(fields) or any(map(is_number, fields)):
        return False
    if len(fields) > 2 and WEIGHT.rank(fields[2]):
        return True
    ends = set(map(str, assigned(fields, _ENDS, worst=1)[0]))
    nodes = {name for _, other in rows[at + 1 :] if other != fields for name in other[:2]}
    if any(nodes.intersection(other[:2]) for _, other in rows[:at]):  # that is no title
        return False
    if set(map(key, ends)) in ({"source", "target"}, {"from", "to"}):
        return not ends <= nodes
    return not ends & nodes and (len(fields) > 2 or max(map(len, ends)) > 1)


def _is_other_header(request: Request, rows: list[Row]) -> bool:
    """Tell whether the first row is unlike those below it."""
    first, below = rows[0][1], [fields for _, fields in rows[1:]]
    if not below or any(is_number(name) or is_dated(name) for name in first):
        return False
    nodes = {name for fields in below for name in fields[:2]}
    is_new = not nodes.intersection(first[:2])
    for at, name in enumerate(first):
        cells = [fields[at] for fields in below[:200] if len(fields) > at and fields[at]]
        is_word = name and name.lower() not in ("nan", "inf") and (is_new or at > 1)
        if is_word and cells and all(is_number(cell) or is_dated(cell) for cell in cells):
            return True
    if len(first) < 2:
        return False
    one, other = words(first[0]), words(first[1])
    is_pair = one[:-1] == other[:-1] != [] and (one[-1], other[-1]) in (("1", "2"), ("a", "b"))
    if is_new and is_pair and not any(words(name)[:-1] == one[:-1] for name in nodes):
        return True  # as in protein1, protein2
    # Where most nodes recur, two that do not are suspect.
    if (is_new and len(below) > len(nodes)) or first[:2] == ["source", "target"]:
        found = listing(first[:2])
        note(request.path, f"the first line is read as an edge, {found}; --header skips it")
    return False


def _commented_header(lines: Lines) -> list[str]:
    """Return the names in the last comment above the rows, as SNAP and NumPy write them."""
    above = [text for number, text in lines.comments if number < lines.rows[0][0]]
    fields = fields_of(above[-1].lstrip("#% "), lines.delimiter or " ") if above else None
    width = max(len(row) for _, row in lines.rows)
    return fields if fields and len(fields) == width and names_roles(fields) else []


def _end_columns(request: Request, header: list[str]) -> list[int]:
    found = assigned(header, _ENDS, worst=2)[0]
    if None not in found:
        return [header.index(str(name)) for name in found]
    usable = [
        at
        for at, name in enumerate(header)
        if name and not {*words(name)} <= _NO_WEIGHT and WEIGHT.rank(name) != (0, 0)
    ]
    ends = usable[:2] if len(usable) > 1 else [0, 1]
    if len(header) > 3:
        note(
            request.path,
            f"took {listing([header[at] for at in ends])} as the nodes; "
            "to take others, call them source and target",
        )
    return ends


def _weight_column(
    request: Request, header: list[str], ends: list[int], rows: list[Row], *, is_spaced: bool
) -> int | None:
    path, width = request.path, max((len(fields) for _, fields in rows), default=0)
    if isinstance(request.weight, str):
        names = list(map(key, header))
        if key(request.weight) in names:
            return names.index(key(request.weight))
        if request.weight.isdecimal() and 1 <= int(request.weight) <= width:
            return int(request.weight) - 1
        known = listing(header) or f"1 to {width}"
        raise fault(path, f"--weight names no column {quoted(request.weight)}; there are {known}")
    if header:
        return _named_weight(request, header, ends, rows) if request.weight else None
    thirds = [fields[2] for _, fields in rows if len(fields) > 2 and fields[2]]
    has_numbers = any(is_number(text) for text in thirds)
    if thirds and not all(is_number(text) or is_dated(text) for text in set(thirds)):
        _check_even(request, rows, is_spaced)
    if not thirds or not request.weight:
        return None
    if is_spaced and not has_numbers and not is_dated(thirds[0]) and not request.layout:
        cause = f"the third field {quoted(thirds[0])} may be a label, a neighbour or part of a name"
        hint = "give --unweighted or --layout adjacency, or quote names with spaces"
        raise fault(path, f"{cause}; {hint}")
    if not has_numbers or _are_timestamps(thirds):
        kind = "times" if has_numbers else "no numbers"
        hint = "; --weight 3 takes them as weights" if has_numbers else ""
        note(
            path,
            f"the third column holds {kind}, such as {quoted(thirds[0])}, "
            f"so every edge has the weight 1{hint}",
        )
        return None
    if width > 3:
        _check_even(request, rows, is_spaced)
        note(path, "the third column is the weight, and the rest is left out; see --weight")
    return 2


def _check_even(request: Request, rows: list[Row], is_spaced: bool) -> None:
    """Refuse rows of unequal width, whose further fields may be parts of names, or neighbours."""
    edges = [row for row in rows if len(row[1]) > 1]
    narrowest, widest = (pick(edges, key=lambda row: len(row[1])) for pick in (min, max))
    is_weighted = all(len(fields) > 2 and is_number(fields[2]) for _, fields in edges)
    is_lettered = any(re.fullmatch("nan|[-+]?inf", text.lower()) for text in widest[1][2:3])
    is_plain = is_lettered or (is_weighted and not is_spaced)
    if len(narrowest[1]) == len(widest[1]) or is_plain or request.layout:
        return
    cause = f"expected 'node node [weight]', found {quoted(' '.join(widest[1]))}"
    hint = "quote names with spaces, or give --layout adjacency (for neighbours) or --layout edges"
    raise fault(request.path, f"{cause}; {hint}", widest[0])


def _named_weight(
    request: Request, header: list[str], ends: list[int], rows: list[Row]
) -> int | None:
    others = {name: at for at, name in enumerate(header) if at not in ends and name}
    (found,), is_certain = assigned(list(others), [WEIGHT], worst=2)
    if found and is_certain:
        return others[found]
    numeric = [
        name
        for name, at in others.items()
        if any(is_number(fields[at]) for _, fields in rows[:200] if len(fields) > at)
    ]
    likely = [name for name in numeric if not _NO_WEIGHT.intersection(words(name))]
    found = found if found in numeric else likely[0] if len(likely) == 1 == len(others) else None
    if found:
        say = remark if len(others) == 1 else note
        say(request.path, f"the weights are in {quoted(found)}; --unweighted ignores them")
    elif numeric:
        note(
            request.path,
            f"every edge has the weight 1; --weight can name one of {listing(numeric)}",
        )
    elif not others and any(len(fields) > len(header) for _, fields in rows):
        return len(header)  # a third column that the header does not name
    return others[found] if found else None


def _are_timestamps(texts: list[str]) -> bool:
    """Tell whether these are days such as 20240131, or (milli)seconds since 1970 in 1990-2040."""
    if all(map(_DAY.fullmatch, texts)):
        return True
    if not all(map(_SECONDS.fullmatch, texts)):
        return False
    seconds = {value / 1000 if value > 1e11 else value for value in map(float, texts)}
    is_round = all(each % 100_000 == 0 for each in seconds)
    return 6.3e8 < min(seconds) < max(seconds) < 2.2e9 and not is_round
