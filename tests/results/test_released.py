"""Interrupted runs on simulated radios, one for each released format. They are never made again."""

import shutil
from pathlib import Path

import pytest

import sdrcoop
from sdrcoop.results.schema import MIGRATIONS
from tests.support import table


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_released_run_folder_is_read_replayed_and_resumed(tmp_path, version):
    folder = shutil.copytree(Path(__file__).parent / "released" / f"format-{version}", tmp_path / "copy")
    run = sdrcoop.read_run(folder / "run")
    assert [(p.node, p.packets, p.bit_errors) for p in run.points] == [
        (row["node"], int(row["packets"]), int(row["bit_errors"]))
        for row in table(folder / "run" / "ber.csv")
    ]
    blocks = list(run.blocks())
    # A better receiver may lose fewer packets. One that no longer knew the frame would lose all.
    (row,) = sdrcoop.replay(folder / "run")
    assert row.replayed.packet_errors <= row.live.packet_errors + 2 < row.replayed.packets
    files = folder / "testbed.toml", folder / "experiment.toml"
    resumed = sdrcoop.run(*files, folder / "run", resume=True, report=False)
    assert ([point.packets for point in resumed.points], resumed.finished) == ([28, 28], True)
    assert list(resumed.blocks())[: len(blocks)] == blocks


def test_a_key_that_a_released_run_lacked_cannot_be_changed_on_resuming(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "released" / "format-1", tmp_path / "copy")
    with (folder / "testbed.toml").open("a") as file:
        file.write('\n[sim]\nroom = "hall"\n')
    before = (folder / "run" / "run.sqlite").read_bytes()
    with pytest.raises(sdrcoop.InputError, match=r"sim\.room was"):
        sdrcoop.run(folder / "testbed.toml", folder / "experiment.toml", folder / "run", resume=True)
    assert (folder / "run" / "run.sqlite").read_bytes() == before
