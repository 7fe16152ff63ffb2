"""Timeouts, Ctrl-C, checkpoints and clusters."""

import signal
import socket
import sys

import dask
import numpy as np
import pytest
from distributed import LocalCluster

import symqu as sq
from symqu.progress import Progress

pytestmark = pytest.mark.usefixtures("undrawn")


def same(first, second):
    return np.array_equal(*(sq.load(f"{out}/decay.npz").states for out in (first, second)))


def test_a_timeout_keeps_a_partial_result_that_resumes_to_the_same_bits(symqu):
    line = "run decay.py --ntraj 1e6 --out long --checkpoint long/progress.npz"
    stopped = symqu(f"{line} --timeout 1e-6")
    assert stopped.code == 4
    assert "stopped by its timeout" in stopped.err
    assert "repeat the command with --overwrite" in stopped.out
    assert sq.load("long/decay.npz").partial
    assert "differs in" in symqu(f"{line} --overwrite --set κ=2").err
    assert symqu(f"{line} --overwrite").code == 0
    assert symqu("run decay.py --ntraj 1e6 --workers 2 --out whole").code == 0
    assert same("long", "whole")


def test_ctrl_c_keeps_what_is_done(symqu, monkeypatch):
    pressed = []

    def press(self, done, total, pilot):
        if done > 100_000 and not pilot and not pressed:
            pressed.append(done)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Progress, "show", press)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        done = symqu("run decay.py --ntraj 1e8")
    finally:
        signal.signal(signal.SIGINT, before)
    assert done.code == 4
    assert "Verdict: pass" in done.out
    assert pressed[0] <= sq.load("symqu-output/decay.npz").ntraj < 10**8


def test_ctrl_c_before_there_is_a_result(symqu):
    assert symqu("run decay.py", "raise KeyboardInterrupt").code == 130


def test_a_target_is_not_capped_by_the_files_count(symqu):
    assert symqu("run decay.py --target-tol 0.005", "ntraj = 100").code == 0
    assert sq.load("symqu-output/decay.npz").stderr(sq.sigma_z).max() <= 0.005


def test_a_dask_cluster_gives_the_same_bits(symqu):
    more = """
jumps = [(lambda t: 1 + t, sq.sigma_minus)]
dynamics, params = sq.Dynamics([(1, [1, 0], sq.Generator(jumps=jumps))]), {}
"""
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **quiet) as cluster:
        done = symqu(f"run decay.py --scheduler {cluster.scheduler_address} --out far", more)
        assert done.code == 0
        assert cluster.scheduler.n_tasks > 0
    assert symqu("run decay.py --out near").code == 0
    assert same("far", "near")


def test_a_scheduler_that_does_not_answer(symqu):
    with socket.socket() as idle, dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):
        idle.bind(("127.0.0.1", 0))
        done = symqu(f"run decay.py --scheduler tcp://127.0.0.1:{idle.getsockname()[1]}")
    assert done.code == 2
    assert "Cannot reach a Dask scheduler" in done.err


def test_a_scheduler_without_dask(symqu, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "needs Dask" in symqu("run decay.py --scheduler unused").err
