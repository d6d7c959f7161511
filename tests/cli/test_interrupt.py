"""Ctrl-C during a call that Python cannot break off."""

import signal
import subprocess
import sys

import pytest

# It would take CasADi some minutes to differentiate this in one piece.
STUCK = """
import casadi as ca
from ocp.cli.interrupt import ending_promptly

x = ca.SX.sym("x", 700)
rates = x * (ca.DM.ones(700, 700) * 2 @ x)
with ending_promptly():
    print(flush=True)
    ca.jacobian(rates, x)
"""


def test_ctrl_c_ends_a_command_that_is_stuck_in_casadi():
    with subprocess.Popen(
        [sys.executable, "-c", STUCK],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)  # by now it is inside the call
            process.send_signal(signal.SIGINT)
            assert (process.wait(30), process.stderr.read().strip()) == (130, b"Interrupted.")
        finally:
            process.kill()
