import os
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import BayesianRidge

from sk_jackknife import JackknifeEstimator, JackknifeWarning, jackknife
from sk_jackknife._checks.review import Stage, review
from sk_jackknife._checks.run import Run
from sk_jackknife._refit.loop import Execution, Progress
from sk_jackknife.schemes._deletions import Rows


def spread(x):
    return x.std()


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_progress_bar(n_jobs, capsys):
    jackknife(np.arange(50), spread, verbose=1, n_jobs=n_jobs)
    assert "50/50 [" in capsys.readouterr().err
    jackknife(np.arange(50), spread, n_jobs=n_jobs)
    assert capsys.readouterr() == ("", "")


def test_plain_lines_without_tqdm(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    jackknife(np.arange(50), spread, verbose=1)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("Refits: 1/50") and lines[-1].startswith("Refits: 50/50")
    assert lines[0].endswith("left")


def test_long_run_is_announced_once():
    run = Run(Rows(2403), Execution(), progress=Progress(total=2403, workers=2, verbose=0))
    with pytest.warns(JackknifeWarning, match="about 20 minutes.*cv=.*n_jobs=") as caught:
        for _ in range(30):
            run.progress.advance(1, seconds=1.0)
            review(run, Stage.DURING_REFITS)
    assert len(caught) == 1


def test_refits_feed_the_announcement(monkeypatch):
    monkeypatch.setattr("sk_jackknife._checks.thresholds.LONG_RUN_SECONDS", 1e-7)
    with pytest.warns(JackknifeWarning, match="These 50 refits will take") as caught:
        jackknife(np.arange(50), spread)
    assert len(caught) == 1


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_other_joblib_backends(backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        result = jackknife(np.arange(30), np.ptp, cv=10)
    assert_array_equal(result.replicates, [26] + [29] * 8 + [26])


def test_interrupt_leaves_the_estimator_as_it_was():
    def interrupted(x):
        if len(x) == 4:
            raise KeyboardInterrupt
        return x.mean()

    estimator = JackknifeEstimator(interrupted, on_error="warn")
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(np.ones((5, 2)))
    assert not [name for name in vars(estimator) if name.endswith("_")]
    with pytest.raises(NotFittedError):
        estimator.summary()
    estimator.fit([[1], [2], [6]])
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(np.ones((5, 2)))
    assert estimator.estimate_ == 3 and estimator.n_features_in_ == 1


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_parallel_workers():
    script = """
        import signal, time, numpy as np
        from sk_jackknife import JackknifeEstimator
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def endless(x):
            if len(x) < 20:
                print("working", flush=True)
                time.sleep(3600)
            return 0.0
        estimator = JackknifeEstimator(endless, n_jobs=2)
        try:
            estimator.fit(np.arange(20))
        except KeyboardInterrupt:
            print("fitted:", hasattr(estimator, "result_"))
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "working" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "fitted: False" in process.communicate(timeout=120)[0]
        finally:
            process.kill()


@contextmanager
def local_client(n_workers, threads):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=threads, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client(2, 1) as client:
        yield client


class Travelling:
    """A statistic that notes each arrival in a process, and can kill one worker."""

    def __init__(self, folder, kill):
        self.folder, self.kill, self.home = folder, kill, os.getpid()

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.folder / "arrivals", "a") as log:
            print(os.getpid(), file=log)

    def __call__(self, x):
        if os.getpid() != self.home:
            time.sleep(0.01)
            if self.kill and 100 not in x and not (self.folder / "killed").exists():
                (self.folder / "killed").touch()
                os._exit(1)
        return x.std()


def test_dask_equals_serial(client, rng):
    data = rng.normal(size=(40, 3)), rng.normal(size=40)
    with joblib.parallel_config(backend="dask"):
        remote = jackknife(data, BayesianRidge(), n_jobs=-1)
        with pytest.raises(ValueError, match="row 0: ZeroDivisionError"):
            jackknife([0, 1, 2], lambda x: 1 / int(x.min() == 0))
    assert_array_equal(remote.replicates, jackknife(data, BayesianRidge()).replicates)


@pytest.mark.parametrize("kill", [False, True])
def test_dask_sends_the_data_once_and_survives_a_lost_worker(kill, client, tmp_path):
    client.wait_for_workers(2)
    x = np.arange(200.0)
    with joblib.parallel_config(backend="dask"):
        remote = jackknife(x, Travelling(tmp_path, kill))
    assert_array_equal(remote.replicates, jackknife(x, spread).replicates)
    assert (tmp_path / "killed").exists() == kill
    arrivals = [p for p in (tmp_path / "arrivals").read_text().split() if int(p) != os.getpid()]
    assert len(arrivals) == len(set(arrivals)) >= 2
    left = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "jackknife" in n])
    assert not any(left.values())


def test_dask_survives_the_loss_of_its_only_worker(tmp_path):
    x = np.arange(200.0)
    with local_client(1, 2) as client, joblib.parallel_config(backend="dask", client=client):
        remote = jackknife(x, Travelling(tmp_path, kill=True))
    assert (tmp_path / "killed").exists()
    assert_array_equal(remote.replicates, jackknife(x, spread).replicates)
