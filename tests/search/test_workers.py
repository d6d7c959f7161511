import os
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor

import pytest

import ocp
from ocp.errors import InputError
from ocp.runtime.processes import local_executor


def test_a_task_that_kills_its_worker_harms_no_other():
    with local_executor(2) as executor:
        slow = executor.submit(time.sleep, 0.5)
        fatal = executor.submit(os._exit, 1)
        later = [executor.submit(pow, 2, power) for power in range(4)]
        with pytest.raises(BrokenExecutor):
            fatal.result()
        assert slow.result() is None
        assert [future.result() for future in later] == [1, 2, 4, 8]


def test_an_interrupt_kills_busy_workers():
    with pytest.raises(KeyboardInterrupt), local_executor(1) as executor:
        worker = executor.submit(os.getpid).result()
        executor.submit(time.sleep, 3600)
        raise KeyboardInterrupt
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_a_script_needs_no_main_guard_and_workers_use_one_thread(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os\n"
        "from ocp.runtime.processes import local_executor\n"
        "with local_executor(None) as executor:\n"
        "    print(executor.submit(os.getenv, 'OPENBLAS_NUM_THREADS').result())\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("1\n", "")


def test_a_tasks_error_reaches_the_caller():
    with local_executor(1) as executor, pytest.raises(ZeroDivisionError):
        executor.submit(lambda: 1 / 0).result()


def test_workers_die_and_are_stopped_without_psutil_or_pgrep():
    script = (
        "import os, sys, time; sys.modules['psutil'] = None\n"
        "from ocp.runtime.processes import local_executor\n"
        "with local_executor(1) as executor:\n"
        "    death = executor.submit(os._exit, 1).exception()\n"
        "    print(type(death).__name__, executor.submit(abs, -1).result())\n"
        "    executor.submit(time.sleep, 3600)\n"
    )
    bare = os.environ | {"PATH": ""}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=60, env=bare
    )
    assert (done.stdout, done.stderr) == ("BrokenExecutor 1\n", "")


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "2", True])
def test_bad_jobs(jobs):
    with pytest.raises(InputError, match="jobs"):
        ocp.compare(ocp.load("sir-immunity"), jobs=jobs)
