"""Rewrites the part of a page that a benchmark owns."""

import re


def with_section(page: str, opening: str, text: str) -> str:
    """The page with that text between the comment `opening` and the next <!-- end -->."""
    found = re.search(rf"<!-- {opening} -->\n(.*?)<!-- end -->", page, re.DOTALL)
    if not found:
        raise LookupError(f"the page has no place marked <!-- {opening} -->")
    return f"{page[: found.start(1)]}\n{text}\n\n{page[found.end(1) :]}"
