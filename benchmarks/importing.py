"""Importing a trafIT file of 120,000 lines, against lxml just parsing it; and ten times that size."""

import sys
import tempfile
from pathlib import Path

from corridor import corridors
from lxml import etree
from measure import best_of, report

from otbridge import save_model
from otbridge.importers.pipeline import import_files

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from exports import infrastructure_xml


def write_file(path, copies):
    """So many documents, each a corridor with a vertex pair every 150 m, as real models have."""
    text = infrastructure_xml(corridors(), edge_m=150).removeprefix("<trafIT>").removesuffix("</trafIT>")
    documents = (
        text.replace('"net"', f'"net{n}"').replace('"L0"', f'"L{n}"').replace('name="I', f'name="{n}I')
        for n in range(copies)
    )
    path.write_text(f"<trafIT>{''.join(documents)}</trafIT>", encoding="utf-8")
    return copies * text.count("\n")


def main():
    with tempfile.TemporaryDirectory() as name:
        small, large, output = (Path(name) / each for each in ("small.xml", "large.xml", "model.toml"))
        copies = -(-120_000 // write_file(small, 1))
        lines = write_file(small, copies)
        write_file(large, 10 * copies)
        parsing = best_of(9, lambda: etree.parse(small))
        small_s, large_s = (
            best_of(n, lambda path=path: save_model(import_files([path], "x")[0], output))
            for path, n in ((small, 7), (large, 3))
        )
    report(
        {"lines": lines, "lxml_s": parsing, "import_s": small_s, "ten_times_s": large_s},
        {
            f"import and save: {small_s / parsing:.1f} times lxml's parse (target 10)": small_s <= 10 * parsing,
            f"ten times the size: {large_s / small_s:.1f} times the time (target 12)": large_s <= 12 * small_s,
        },
    )


if __name__ == "__main__":
    main()
