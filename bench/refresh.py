"""Copy a benchmark's tables into a page of the docs: python -m bench | python -m bench.refresh PAGE.

A table that directly follows a heading is replaced by the input's table of that heading. The rest stays.
"""

import argparse
import re
import sys
from pathlib import Path

_TITLED_TABLE = re.compile(r"^(?P<heading>#+ (?P<title>.+)\n\n)(?P<table>(?:\|.*\n)+)", re.MULTILINE)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m bench.refresh", description=__doc__)
    parser.add_argument("page", type=Path)
    page = parser.parse_args(argv).page
    if not page.is_file():
        parser.error(f"{page} is not a file")
    tables = {found["title"]: found["table"] for found in _TITLED_TABLE.finditer(sys.stdin.read())}
    text = page.read_text(encoding="utf-8")
    for found in _TITLED_TABLE.finditer(text):
        print(f"{'refreshed' if found['title'] in tables else 'kept':<10}{found['title']}")
    text = _TITLED_TABLE.sub(
        lambda found: found["heading"] + tables.get(found["title"], found["table"]), text
    )
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
