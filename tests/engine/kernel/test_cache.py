"""Compiled code is loaded only from where no other user can have put it."""

import os

import pytest

from jackgap.kernel.cache import cache_folder, read_code, save_code

NOBODY = 65534


@pytest.fixture
def folders(tmp_path, monkeypatch):
    chosen, default = tmp_path / "chosen", tmp_path / "home" / "jackgap"
    monkeypatch.setenv("JACKGAP_CACHE", str(chosen))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: default)
    cache_folder.cache_clear()
    chosen.mkdir(0o755)
    yield chosen, default
    cache_folder.cache_clear()


def open_to_others(path, how):
    if how != "everyone" and os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown(path, NOBODY if how == "owner" else -1, NOBODY if how == "group" else -1)
    path.chmod({"everyone": 0o1777, "group": 0o775, "owner": 0o755}[how])


@pytest.mark.parametrize("how", ["everyone", "group", "owner"])
def test_a_folder_that_others_can_write_to_is_passed_over(folders, capsys, how):
    chosen, default = folders
    assert cache_folder.__wrapped__() == chosen
    open_to_others(chosen, how)
    assert cache_folder.__wrapped__() == default
    assert f"Other users can write to {chosen}" in capsys.readouterr().err
    open_to_others(default, how)
    assert cache_folder.__wrapped__() is None


@pytest.mark.parametrize("how", ["everyone", "group", "owner"])
def test_a_file_that_others_can_write_to_is_replaced(tmp_path, how):
    save_code(path := tmp_path / "unit.bin", b"code")
    open_to_others(path, how)
    assert read_code(path) is None
    save_code(path, b"again")
    assert read_code(path) == b"again"
