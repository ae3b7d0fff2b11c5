from threadpoolctl import threadpool_info, threadpool_limits

from repro.runtime.threads import one_blas_pool


def counts():
    return {each["filepath"]: each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_only_scipys_own_blas_is_limited_and_only_meanwhile():
    with threadpool_limits(2, "blas"):
        before = counts()
        with one_blas_pool(), one_blas_pool():
            assert counts() == {path: 1 if "scipy.libs" in path else count for path, count in before.items()}
        assert counts() == before
