"""When two names are the same, and which column a name stands for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

# The wide forms of Latin letters and of the space, and the narrow ones of kana and Hangul.
WIDE = "[\u3000\uff01-\uffee]+"


def normalised(text: str) -> str:
    """Return text with one spelling for each accented letter, and no invisible characters."""
    return unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "")


def folded(text: str) -> str:
    """Return `normalised` text in letters of the usual width. Unlike NFKC, it keeps m² from m2."""
    if text.isascii():
        return text
    return normalised(re.sub(WIDE, lambda run: unicodedata.normalize("NFKC", run[0]), text))


def key(name: object) -> str:
    """Return a name without what people vary freely: the letters' case and form, and spacing."""
    return " ".join(folded(str(name)).casefold().split())


def positions(
    names: Iterable[object], known: Sequence[object], meaning: Callable[[str], str]
) -> list[int]:
    """Return where each name is among the known: as spelled, else by its meaning, else -1."""
    exact = {str(name): at for at, name in enumerate(known)}
    loose = {meaning(name): at for name, at in exact.items()}
    texts = map(str, names)
    return [exact[text] if text in exact else loose.get(meaning(text), -1) for text in texts]


def matched_ids(ids: Iterable[object], known: Sequence[object]) -> list[int]:
    """Return the `positions` of ids from another file. Case counts if it tells known ids apart."""
    spellings = Counter(map(key, known))
    return positions(ids, known, key if len(spellings) == len(known) else folded)


def words(name: str) -> list[str]:
    """Return the words of a name such as "user_id", "userId" or "Node 1", in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", folded(name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


@dataclass(frozen=True)
class Role:
    """What a column is for: the words for it, best first, and words that rule a name out."""

    called: str
    never: str = ""

    def rank(self, name: str) -> tuple[int, int] | None:
        """Return how well a name fits, least for the best: the kind of match, then the word.

        The kinds are the word itself or its id, its name or title, the word among others, and a
        name that only starts with it.
        """
        parts = words(name)
        joined, excluded = "".join(parts), self.never.split()
        if {*parts, *(part.removesuffix("s") for part in parts)} & set(excluded):
            return None
        ranks = []
        for at, word in enumerate(self.called.split()):
            rest = joined.removeprefix(word) if joined.startswith(word) else None
            if rest in excluded:
                return None
            if rest in ("", "s", "id", "ids", "no", "key", "code", "idx") or joined == f"id{word}":
                ranks.append((0, at))
            elif rest in ("name", "title"):
                ranks.append((1, at))
            elif word in parts or (rest and len(word) > 3):
                ranks.append((2 if word in parts else 3, at))
        return min(ranks, default=None)


def assigned(
    names: Sequence[str], roles: Sequence[Role], *, worst: int = 3
) -> tuple[list[str | None], bool]:
    """Give each role its best name, and tell whether all got one that leaves no doubt."""
    fits = [
        (rank, at, which)
        for at, name in enumerate(names)
        for which, role in enumerate(roles)
        if (rank := role.rank(name)) and rank[0] <= worst
    ]
    found: list[str | None] = [None] * len(roles)
    n_certain = 0
    for (kind, _), at, which in sorted(fits):
        if found[which] is None and names[at] not in found:
            found[which] = names[at]
            n_certain += kind < 2 and sum(r[0] == kind and w == which for r, _, w in fits) == 1
    return found, n_certain == len(roles)
