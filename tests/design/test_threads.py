import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from spcflow.core.machine import one_blas_thread


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_a_design_takes_one_blas_thread_and_gives_the_hosts_back(monkeypatch):
    import scipy.linalg

    scipy.linalg.inv(np.eye(2))
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    with threadpool_limits(2):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before
