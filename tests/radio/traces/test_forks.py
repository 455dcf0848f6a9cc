"""A trace that is open in a process and in its forks."""

import multiprocessing
import os
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from intercell.radio.traces.disk import Disk
from tests.radio.traces.files import FORMS, GAIN, assert_holds, opened, save_form

every_form = pytest.mark.parametrize("form", [*FORMS, "npy", "hdf5"])


def trace_in(folder, form):
    if form == "npy":
        np.save(folder / "gains.npy", GAIN)
        return opened(folder / "gains.npy")
    if form == "hdf5":
        with pytest.importorskip("h5py").File(folder / "gains.h5", "w") as file:
            file["gain"] = GAIN
        return opened(folder / "gains.h5")
    return opened(save_form(folder, form))


@pytest.fixture
def disks(monkeypatch):
    """Every Disk that the test opens."""
    made, begin = [], Disk.__init__

    def noted(self, *arguments, **options):
        begin(self, *arguments, **options)
        made.append(self)

    monkeypatch.setattr(Disk, "__init__", noted)
    return made


def assert_a_fork_reads(trace):
    def read():
        sys.exit(not np.array_equal(trace.gains(1, 2), GAIN[1:3]))

    child = multiprocessing.get_context("fork").Process(target=read)
    child.start()
    child.join(10)
    child.kill()
    assert child.exitcode == 0


@every_form
def test_a_fork_never_moves_the_offset_that_it_shares(tmp_path, disks, form):
    trace = trace_in(tmp_path, form)
    files = [disk._file.fileno() for disk in disks]
    for file in files:
        os.lseek(file, 1, os.SEEK_SET)
    assert_a_fork_reads(trace)
    assert {os.lseek(file, 0, os.SEEK_CUR) for file in files} == {1}


@pytest.mark.parametrize("form", ["npz", "csv"])
def test_a_fork_reads_though_another_thread_held_the_lock(tmp_path, disks, form):
    trace = trace_in(tmp_path, form)
    with ExitStack() as held:
        for disk in disks:
            held.enter_context(disk._lock)
        assert_a_fork_reads(trace)


@pytest.mark.parametrize("form", FORMS)
def test_a_system_without_pread_reads_the_same(tmp_path, monkeypatch, form):
    monkeypatch.delattr(os, "pread")
    assert_holds(trace_in(tmp_path, form))
