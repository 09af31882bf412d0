import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from eh_aoi_env import InputError
from eh_aoi_env.support.files import claimed, numbered, write_atomically


def test_claims_made_together_differ(tmp_path):
    def claim(number):
        with claimed(numbered(f"{tmp_path}/runs/ppo"), folder=True) as folder:
            (folder / "owner").write_text(str(number))
            return folder

    with ThreadPoolExecutor(8) as pool:
        folders = list(pool.map(claim, range(32)))
    assert [(folder / "owner").read_text() for folder in folders] == [str(number) for number in range(32)]


@pytest.mark.parametrize("folder", [True, False])
def test_a_claim_that_is_not_used_is_given_back(tmp_path, folder):
    with claimed(numbered(f"{tmp_path}/x"), folder=folder) as path:
        assert path.is_dir() == folder
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_appears_while_writing_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "result.csv"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_text("theirs"))
    with pytest.raises(InputError, match="exists"):
        write_atomically(path, "ours", overwrite=False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["theirs"]
