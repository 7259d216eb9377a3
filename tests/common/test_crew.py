"""Helpers do a job or hand it back, and never outlive their crew."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest

from mcfruc.common.crew import Crew


def test_another_threads_jobs_run_in_a_helper_that_ends_with_the_crew():
    with ThreadPoolExecutor(1) as other, Crew(2) as crew:
        helper = other.submit(lambda: crew.result(crew.submit(os.getpid))).result()
    assert helper != os.getpid()
    assert not psutil.pid_exists(helper)


def test_one_core_needs_no_helper():
    with Crew(1) as crew:
        assert crew.result(crew.submit(os.getpid)) == os.getpid()


@pytest.mark.parametrize("job", [partial(int, "x"), lambda: int("x")], ids=["fails", "no pickle"])
def test_a_job_that_fails_in_a_helper_raises_its_own_error_here(job):
    with Crew(2) as crew:
        future = crew.submit(job)
        for thread in threading.enumerate():
            if "_supply" in thread.name:
                thread.join()
        with pytest.raises(ValueError, match="invalid literal"):
            crew.result(future)


def test_work_goes_on_without_helpers_that_cannot_start():
    with Crew(3, ("no_such_module",)) as crew:
        futures = [crew.submit(partial(pow, 2, power)) for power in range(4)]
        assert list(map(crew.result, futures)) == [1, 2, 4, 8]
