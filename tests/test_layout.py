from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("package", ["mlsus", "fem"])
def test_no_folder_has_over_16_source_files(package):
    counts = Counter(path.parent.relative_to(ROOT) for path in (ROOT / package).rglob("*.py"))
    assert counts
    assert {str(folder): count for folder, count in counts.items() if count > 16} == {}
