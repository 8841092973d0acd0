"""What sdrcoop asks of Windows. Windows is mocked, so these show only which calls are made."""

import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from sdrcoop.controller import hosts, workers
from sdrcoop.errors import InputError
from sdrcoop.wire import keys
from tests.support import line


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    for module in (hosts, keys, workers):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32", executable="python.exe"))


def test_an_agents_process_is_kept_from_ctrl_c_and_from_the_console(monkeypatch):
    fake = Mock(CREATE_NEW_PROCESS_GROUP=0x200, CREATE_NO_WINDOW=0x08000000)
    monkeypatch.setattr(hosts, "subprocess", fake)
    hosts.ProcessHost(line(), "1").start()
    assert fake.Popen.call_args.kwargs["creationflags"] == 0x08000200


def test_a_secret_is_written_only_once_its_file_is_private(tmp_path, monkeypatch):
    seen = []
    secret = tmp_path / "a.key_secret"
    monkeypatch.setattr(
        subprocess, "run", lambda command, **_: seen.append((command[1:], secret.read_text()))
    )
    keys.make_keys(tmp_path, "a")
    assert seen == [([str(secret), "/inheritance:r", "/grant:r", "*S-1-3-4:F"], "")]
    assert keys.load_key_pair(secret).public == keys.load_public_key(tmp_path / "a.key")


def test_no_key_is_made_where_it_cannot_be_kept_private(tmp_path, monkeypatch):
    monkeypatch.setattr(subprocess, "run", Mock(side_effect=subprocess.CalledProcessError(1, "icacls")))
    with pytest.raises(InputError, match="NTFS"):
        keys.make_keys(tmp_path, "a")
    assert not list(tmp_path.iterdir())


def test_a_worker_waits_on_its_parents_handle(monkeypatch):
    api = Mock()
    monkeypatch.setitem(sys.modules, "_winapi", api)
    workers._wait_for_end(1234)
    api.OpenProcess.assert_called_once_with(api.SYNCHRONIZE, False, 1234)
    api.WaitForSingleObject.assert_called_once_with(api.OpenProcess.return_value, api.INFINITE)
