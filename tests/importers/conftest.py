from pathlib import Path

import pytest

from otbridge.importers.pipeline import import_files
from otbridge.importers.report import report_json

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def read(tmp_path):
    """Imports paths, the names of cases, or the contents of files. `read.left_out` has what was left out."""

    def path_of(number, given):
        if isinstance(given, Path):
            return given
        if isinstance(given, str) and len(given) < 40 and (CASES / given).is_file():
            return CASES / given
        (path := tmp_path / f"file{number}").write_bytes(given if isinstance(given, bytes) else given.encode())
        return path

    def read(*files, **options):
        imported = import_files([path_of(*each) for each in enumerate(files)], "imported", **options)
        report = report_json(imported.reports, imported.model.assumed)
        read.left_out = {each["what"]: each["count"] for each in report["left_out"]}
        return imported.model

    return read
