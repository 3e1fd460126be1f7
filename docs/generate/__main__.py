"""Writes the reference pages from the source: python docs/generate [FOLDER]"""

import sys
from pathlib import Path

import api
import figures
import keys
import messages

PAGES = {
    "api.md": api.page,
    "keys.md": keys.page,
    "messages.md": messages.page,
    "metrics.md": figures.metrics_page,
    "parameters.md": figures.parameters_page,
}
NOTE = "<!-- Written from the source by `python docs/generate`. -->\n"

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1]
    for name, page in PAGES.items():
        (folder / name).write_text(NOTE + page(), encoding="utf-8", newline="\n")
