"""Tasks on threads, and batches and tiles on a real Dask scheduler with two workers."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from batch_tools import (
    FAULTY,
    METHOD,
    assert_results,
    close_gate,
    files,
    finish,
    held_worker,
    start,
    wait_for,
    write_image,
    write_scenes,
)
from pan_scenes import geotiff, observed

import pixmeld
from pixmeld import cli
from pixmeld.parallel import cluster as cluster_dask
from pixmeld.parallel.executors import run_tasks

NAMES = [f"s{number}" for number in range(1, 9)]


def test_results_come_in_order_with_few_in_flight():
    taken = []
    numbers = (taken.append(number) or number for number in range(50))
    for done, result in enumerate(run_tasks(lambda x: x * x, numbers, jobs=3)):
        assert result == done * done
        assert len(taken) <= done + 6
    assert done == 49


def test_a_slow_task_does_not_hold_up_unordered_results():
    release = threading.Event()
    results = run_tasks(lambda x: x or release.wait(30) * 0, range(20), jobs=2, ordered=False)
    with closing(results):
        early = [next(results) for _ in range(19)]
        release.set()
        assert (sorted(early), list(results)) == (list(range(1, 20)), [0])


@pytest.mark.parametrize("processes", [False, True])
def test_a_tasks_error_is_raised(processes):
    with pytest.raises(ValueError, match="'x'"):
        list(run_tasks(int, ["1", "x"], processes=processes, jobs=1))


@contextmanager
def dask_cluster(folder, workers):
    distributed = pytest.importorskip("distributed")
    if sys.platform == "win32":
        pytest.skip("needs POSIX signals")
    with ExitStack() as stack:

        def launch(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments]
            command += ["--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            env = FAULTY | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
            process = subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        contact = folder / "scheduler.json"
        scheduler = launch("scheduler", "--port", "0", "--scheduler-file", contact)
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]

        def staff(count):
            with distributed.Client(address, set_as_default=False) as client:
                for _ in range(count - len(client.nthreads())):
                    launch("worker", address, "--nthreads", "1", "--no-nanny")
                client.wait_for_workers(count, timeout=90)

        if workers:
            staff(workers)
        yield SimpleNamespace(address=address, scheduler=scheduler, staff=staff)


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), 2) as started:
        yield started


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.staff(2)
    return shared_cluster


def test_tiles_on_a_cluster_equal_local_ones(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in (0, 1):
        write_image(tmp_path / f"{seed}.tif", seed, (300, 410))
    fuse = ["fuse", "0.tif", "1.tif", "-m", f"{METHOD}:levels=3", "--tile", "128", "-o"]
    assert cli.run([*fuse, "local.tif"]) == 0
    assert cli.run([*fuse, "cluster.tif", "--scheduler", cluster.address]) == 0
    np.testing.assert_array_equal(pixmeld.read("cluster.tif"), pixmeld.read("local.tif"))


def test_pansharpening_on_a_cluster_equals_the_local_one(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pan, bands = observed()
    sources = geotiff("ms.tif", bands[:, 5:], 2, (0, 10)), geotiff("pan.tif", pan, 0.5)
    fuse = ["fuse", *sources, "--tile", "64", "-o"]
    assert cli.run([*fuse, "local.tif"]) == 0
    assert cli.run([*fuse, "cluster.tif", "--scheduler", cluster.address]) == 0
    np.testing.assert_array_equal(pixmeld.read("cluster.tif"), pixmeld.read("local.tif"))


def test_workers_find_an_alignment_named_from_the_working_folder(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenes = write_scenes(tmp_path / "scenes", NAMES[:2])
    pixmeld.align(scenes / "s1", "none", save="rig.json")
    batch = ["batch", "scenes", "-o", "out", "-m", METHOD, "--align", "rig.json"]
    assert cli.run([*batch, "--scheduler", cluster.address]) == 0
    assert_results(tmp_path / "out", scenes, NAMES[:2])


def test_a_full_disk_on_a_cluster(cluster, tmp_path, capsys):
    scenes, out = write_scenes(tmp_path / "scenes", ["full-disk", *NAMES]), tmp_path / "out"
    arguments = [scenes, "-o", out, "-m", METHOD, "--scheduler", cluster.address]
    assert cli.run(["batch", *map(str, arguments)]) == 1
    assert "No space left on device" in capsys.readouterr().err
    assert set(files(out)) <= {f"{name}.png" for name in NAMES}


def test_a_worker_killed_midway(cluster, tmp_path):
    scenes = write_scenes(tmp_path / "scenes", NAMES)
    gate = close_gate(scenes / "s3")
    process = start("scenes", "-o", "out", "--scheduler", cluster.address, cwd=tmp_path)
    os.kill(held_worker(gate), signal.SIGKILL)
    gate.unlink()
    assert finish(process)[0] == 0
    assert_results(tmp_path / "out", scenes, NAMES)


def test_a_fatal_task_costs_two_workers_and_no_other_task(cluster):
    cluster.staff(3)
    results = run_tasks(
        lambda x: x or os._exit(1),
        [1, 0, 2, 3],
        scheduler=cluster.address,
        if_fatal=lambda _, why: str(why),
    )
    assert list(results) == [
        1,
        "it killed each worker that ran it, perhaps for lack of memory",
        2,
        3,
    ]
    with pytest.importorskip("distributed").Client(cluster.address, set_as_default=False) as client:
        assert len(client.nthreads()) == 1


@pytest.mark.parametrize("stop", ["SIGKILL", "SIGSTOP"])
def test_a_stopped_scheduler(tmp_path, monkeypatch, capsys, stop):
    monkeypatch.setattr(cluster_dask, "_ANSWER_SECONDS", 3)
    scenes, out = write_scenes(tmp_path / "scenes", NAMES), tmp_path / "out"
    gate = close_gate(scenes / "s3")
    with dask_cluster(tmp_path, 1) as doomed:

        def stop_midway():
            held_worker(gate)
            doomed.scheduler.send_signal(getattr(signal, stop))

        threading.Thread(target=stop_midway).start()
        arguments = [scenes, "-o", out, "-m", METHOD, "--scheduler", doomed.address]
        assert cli.run(["batch", *map(str, arguments)]) == 1
        assert f"error: the scheduler at {doomed.address} has stopped" in capsys.readouterr().err
        assert set(files(out)) < {f"{name}.png" for name in NAMES}
        with pytest.raises(pixmeld.PixmeldError, match="no Dask scheduler answers"):
            list(run_tasks(abs, [1], scheduler=doomed.address))


def test_a_cluster_without_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_dask, "_NO_WORKER_SECONDS", 0.5)
    with (
        dask_cluster(tmp_path, 0) as empty,
        pytest.raises(pixmeld.PixmeldError, match="no workers"),
    ):
        list(run_tasks(abs, [1], scheduler=empty.address))
