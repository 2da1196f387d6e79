import json

import pytest


@pytest.fixture
def write(tmp_path):
    """Save text, with '/' for a line end, or anything else as JSON."""

    def write(content, name="table"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        text = content.replace("/", "\n") if isinstance(content, str) else json.dumps(content, indent=1)
        path.write_text(text, encoding="utf-8")
        return path

    return write
