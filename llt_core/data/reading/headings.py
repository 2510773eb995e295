"""A header of two rows: visits merged over the tests taken at each, or tests merged over their visits."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from llt_core.data.metadata.names import guess_unit, names_visit

_VISIT = re.compile(
    r"(?i)\b(baseline|bl|screening|pre|post|follow.?up|fu|before|after|endpoint)(.?test)?\b"
    r"|^[a-z]{0,2}[ _]?[\d.]+[a-z]?$"
)


def joined_names(upper: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    """Names such as `MMSE_Year 1`, the test first, or None unless the upper row tells repeated lower names apart.

    A merged heading arrives in its first cell with blanks after it, or repeated in each of its cells.
    """
    width = max(len(upper), len(lower))
    upper, lower = ([*row, *[""] * (width - len(row))] for row in (upper, lower))
    repeated = {name for name, count in Counter(lower).items() if name and count > 1}
    starts = [at for at, heading in enumerate(upper) if heading and (at == 0 or heading != upper[at - 1])]
    spans = [range(*ends) for ends in itertools.pairwise([*starts, width]) if repeated & set(lower[slice(*ends)])]
    if sum(lower[span[0]] in repeated for span in spans) < 2:
        return None
    # Nothing marks where the last heading ends, so it covers what repeats, or as much as the one before it.
    last = spans[-1]
    covered = max(at for at in last if lower[at] in repeated or upper[at]) - last.start + 1
    spans[-1] = last[: max(covered, len(spans[-2]))]
    pairs = {at: (upper[span[0]], lower[at]) for span in spans for at in span if lower[at]}
    visits_above, visits_below = (sum(map(_is_visit, row)) for row in zip(*pairs.values(), strict=True))
    merged = any(len(span) > 1 for span in spans)
    if len(set(pairs.values())) < len(pairs) or not (merged or visits_above == len(pairs)):
        return None
    step = 1 if visits_below > visits_above else -1
    return ["_".join(pairs[at][::step]) if at in pairs else lower[at] or upper[at] for at in range(width)]


def _is_visit(heading: str) -> bool:
    numbered = bool(re.search(r"\d", heading)) and (names_visit(heading) or guess_unit(heading) is not None)
    return numbered or bool(_VISIT.search(heading))
