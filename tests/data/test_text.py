"""Text in other alphabets keeps its letters, or the user is told."""

import numpy as np
import pytest

from beambench.data.saving import write_columns
from beambench.data.text import read_text


@pytest.mark.parametrize(
    ("notes", "encoding", "readable"),
    [
        ("рупор", "utf-8", True),
        ("рупор", "utf-16", True),
        ("Größe 20°", "cp1252", True),
        ("рупор", "cp1251", False),
        ("喇叭天线", "gbk", False),
        ("ホーンアンテナを使用", "cp932", False),
    ],
)
def test_another_computers_code_page_gets_a_warning(
    tmp_path, monkeypatch, caplog, notes, encoding, readable
):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")
    (path := tmp_path / "bench.toml").write_bytes((text := f'notes = "{notes}"').encode(encoding))
    assert (read_text(path) == text) == readable
    assert ("Save it again as UTF-8" in caplog.text) != readable


def test_names_in_an_array_keep_their_letters_in_a_csv_file(tmp_path):
    write_columns(path := tmp_path / "scenes.csv", {"scene": np.array(["зал", "Büro"])})
    assert read_text(path).split() == ["scene", "зал", "Büro"]
