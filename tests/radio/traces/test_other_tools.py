"""Look-alikes of other tools' files, opened by the manual's own commands."""

import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from intercell.radio.source import open_channel
from intercell.scenario import load_scenario
from intercell.scenario.reader import parse_setting
from tests.radio.traces.files import GAIN, SERVING, save_mat7

MANUAL = (Path(__file__).parents[3] / "docs" / "traces.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


def as_in_the_manual(file: str, **more: Any) -> Any:
    (command,) = re.findall(rf"intercell run --set channel.trace={file} .*", MANUAL)
    words = shlex.split(command.replace("$F", "channel.trace_format"))
    return open_channel(load_scenario(None, dict(map(parse_setting, words[3::2])) | more))


def decibels(gain: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(gain)


@pytest.mark.parametrize("sign", ["", "-"])
def test_an_ns3_log_of_path_losses(sign: str) -> None:
    rows = [(0, 1, 1, 80), (0, 1, 2, 99), (0, 2, 2, 85), (0.005, 2, 1, 95), (0.008, 1, 1, 82)]
    Path("DlPathlossTrace.txt").write_text(
        "Time(sec)\tCellId\tBwpId\ttxStreamId \tIMSI\tpathLoss(dB)\n"
        + "".join(f"{t}\t{cell}\t0\t0\t{user}\t{sign}{loss}\n" for t, cell, user, loss in rows)
    )
    channel = as_in_the_manual("DlPathlossTrace.txt")
    expected = [[[80, np.inf], [99, 85]], [[80, 95], [99, 85]], [[82, 95], [99, 85]]]
    np.testing.assert_allclose(-decibels(channel.drop(0).gains(0, 3)[..., 0]), expected)
    assert channel.drop(0).serving.tolist() == [0, 1]
    assert "0.003 to 0.005 apart" in channel.notes[0]


@pytest.mark.parametrize("delimiter", ["\t", " "])
def test_a_log_of_rsrp_under_a_commented_header(delimiter: str) -> None:
    text = "% time,cellId,IMSI,RNTI,rsrp,sinr,ComponentCarrierId\n0.2,1,7,0,-80,3,0\n"
    text += "0.2,1,7,0,-84,3,0\n0.4,1,7,0,-90,3,0\n"
    Path("rsrp.txt").write_text(text.replace(",", delimiter))
    gain = as_in_the_manual("rsrp.txt").drop(0).gains(0, 2)
    np.testing.assert_allclose(decibels(gain).ravel(), [-82 - 18.2, -90 - 18.2])


def test_a_drive_test_takes_rayleigh_fading_around_its_means() -> None:
    Path("drive.csv").write_text(
        "Timestamp,Longitude,Latitude,CellID,NetworkMode,RSRP\n"
        "2024.03.01_09.00.01,4.1,50.1,011,LTE,-84.8\n2024.03.01_09.00.01,4.1,50.1,012,LTE,-94.8\n"
        "2024.03.01_09.00.02,4.2,50.1,011,LTE,-\n2024.03.01_09.00.02,4.2,50.1,012,LTE,-74.8\n"
    )
    channel = as_in_the_manual("drive.csv", **{"channel.fading": "iid"})
    gain = channel.drop(0).gains(0, 400)
    assert (gain.shape, channel.cell_labels) == ((400, 2, 2, 50), ("011", "012"))
    np.testing.assert_allclose(gain.mean(axis=(0, 3)), [[1e-10, 1e-11], [0, 1e-9]], rtol=0.03)
    assert (gain[:, 0, 0] < 1e-10).mean() == pytest.approx(1 - 1 / np.e, abs=0.02)
    assert not np.array_equal(gain[:1], channel.drop(1).gains(0, 1))


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
def test_a_sionna_batch_with_antennas_and_a_stated_snr(layout: Any) -> None:
    h = np.random.default_rng(1).normal(size=(3, 4, 2, 2, 2, 5, 6, 2)) @ [1, 1j]
    np.save("h_freq.npy", layout(h))
    channel = as_in_the_manual("h_freq.npy", radio={"power_dbm": 30, "noise_dbm": 0})
    for drop in range(3):
        power = abs(h[drop, :, 0, :, 0].transpose(2, 0, 1, 3)) ** 2
        snr = channel.drop(drop).gains(0, 5) * (1 / 6) / 1e-3
        np.testing.assert_allclose(snr, 100 * power)
        assert np.array_equal(channel.drop(drop).serving, power.mean(axis=(0, 3)).argmax(axis=1))


def test_a_column_for_each_cell_and_an_array_of_pairs() -> None:
    Path("wide.csv").write_text("point,Cell A,Cell B\n1,-81.8,-91.8\n2,-101.8,-81.8\n")
    channel = as_in_the_manual("wide.csv", **{"channel.fading": "none"})
    gain = channel.drop(0).gains(0, 1)[0, :, :, 0]
    np.testing.assert_allclose(decibels(gain), [[-100, -110], [-120, -100]])
    assert channel.cell_labels == ("A", "B")
    np.save("pairs.npy", np.tile([1e-12, 1e-11], (3, 2, 1)))
    assert as_in_the_manual("pairs.npy").drop(2).serving.tolist() == [0, 1]


def test_coefficients_in_a_matlab_struct() -> None:
    coeff = 1j * np.sqrt(GAIN).transpose(2, 1, 3, 0)
    save_mat7(Path("channels.mat"), data={"name": "x", "coeff": coeff, "bs": SERVING + 1})
    drop = as_in_the_manual("channels.mat").drop(0)
    np.testing.assert_allclose(drop.gains(0, 6), GAIN)
    assert np.array_equal(drop.serving, SERVING)


def test_a_matrix_of_losses_in_an_hdf5_group() -> None:
    with pytest.importorskip("h5py").File("plan.h5", "w") as file:
        file["city/loss"] = [[100, 120], [130, 110], [90, 140]]
    drop = as_in_the_manual("plan.h5", **{"channel.fading": "none"}).drop(0)
    np.testing.assert_allclose(drop.gains(7, 1)[0, 1], [[1e-13] * 50, [1e-11] * 50])
    assert drop.serving.tolist() == [0, 1, 0]
