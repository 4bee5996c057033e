"""A problem's names, and how they travel in the comments of a format with no place for them."""

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote, unquote

from lcpform.problem import LCP

_COMMENT = re.compile(r"[#%*] ?(name|z_name|w_name):(.*)")


def labels_of(problem: LCP) -> dict[str, Any]:
    """The keywords of LCP() that give the problem its names, without those that are defaults."""
    labels: dict[str, Any] = {"name": problem.name} if problem.name else {}
    for letter, names in (("z", problem.z_names), ("w", problem.w_names)):
        if any(name != f"{letter}{i + 1}" for i, name in enumerate(names)):
            labels[f"{letter}_names"] = list(names)
    return labels


def comment(sign: str, key: str, text: str) -> str:
    """One name as a comment. What could end a line or a cell is percent-encoded, as in a URL."""

    def safe(k: int, c: str) -> bool:
        return c.isprintable() and c not in '%,;"|' and (c != " " or 0 < k < len(text) - 1)

    encoded = (c if safe(k, c) else quote(c, errors="replace") for k, c in enumerate(text))
    return f"{sign} {key}: {''.join(encoded)}\n"


def comments(sign: str, problem: LCP) -> str:
    """All the names of a problem, one comment each."""
    return "".join(
        comment(sign, key.removesuffix("s"), text)
        for key, value in labels_of(problem).items()
        for text in ([value] if key == "name" else value)
    )


def labels_in(lines: Iterable[str]) -> dict[str, Any]:
    """The keywords of LCP() that such comments hold."""
    labels: dict[str, Any] = {}
    for line in lines:
        if match := _COMMENT.fullmatch(line.strip()):
            text = unquote(match[2].strip().rstrip(",;"))
            if match[1] == "name":
                labels["name"] = text
            else:
                labels.setdefault(f"{match[1]}s", []).append(text)
    return labels
