"""Long calls release the GIL, answer Ctrl-C, show progress, and keep to their memory."""

import _thread
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from systems import ave, rectifier

import pcsnewton as pn

LONG = {
    "euler": lambda: pn.solve_ivp(rectifier, (0, 4000), [0], h=1e-6, t_eval=[1]),
    "trapezoidal": lambda: pn.solve_ivp(rectifier, (0, 4000), [0], h=1e-6, t_eval=[1], method="trapezoidal"),
    "bdf": lambda: pn.solve_ivp(rectifier, (0, 4000), [0], max_step=1e-6, t_eval=[1]),
    "batch": lambda: pn.solve_ivp_batch(rectifier, (0, 4000), np.zeros((32, 1)), h=1e-6, t_eval=[1]),
    "root_batch": lambda: pn.root_batch(lambda x: np.cos(x) + 2 + x.sum() ** 2, np.ones((20_000, 10))),
    "roots": lambda: [ave(2 * np.eye(60), -np.ones(60)).roots() for _ in range(100)],
}


@pytest.mark.parametrize("name", LONG)
def test_ctrl_c_from_another_thread_stops_the_call(name):
    # A process started in the background inherits an order to ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread can run only if the GIL is free.
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        LONG[name]()


def test_the_progress_bar(capsys):
    pn.solve_ivp(rectifier, (0, 1), [0], h=1e-3)
    assert capsys.readouterr().err == ""
    pn.solve_ivp(rectifier, (0, 1), [0], h=1e-3, progress=True)
    pn.solve_ivp_batch(rectifier, (0, 1), [[0], [1]], progress=True)
    assert capsys.readouterr().err.count("100%") >= 2


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak memory in Linux's unit")
def test_ten_million_steps_in_constant_memory():
    code = """
import resource, pcsnewton as pn
for h in (1e-5, 1e-7):
    steps = pn.solve_ivp(lambda t, y: abs(y) + 1, (0, 1), [-1], h=h, t_eval=[1]).stats.steps
    print(steps, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    _, before, steps, after = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    assert steps == 10**7
    assert after - before < 2000


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the memory in Linux's way")
@pytest.mark.parametrize(
    "call",
    [
        "solve_ivp(decay, (0, 1), np.ones(1000), h=1.1e-6)",
        "solve_ivp_batch(decay, (0, 1), np.ones((16, 100)), h=1e-5)",
        "solve_ivp(waves, (0, 1e5), np.zeros(1000))",
        "solve_ivp(waves, (0, 1e5), np.zeros(1000), dense_output=True)",
        "solve_ivp(lambda t, y: abs(y - t), (0, 1), np.ones(1_000_000), t_eval=[1])",
        "solve_ivp(lambda t, y: abs(y - t), (0, 1), np.ones(5_000_000), t_eval=[1])",
    ],
)
def test_running_out_of_memory_is_an_exception(call):
    code = f"""
import resource, numpy as np, pcsnewton as pn
decay, waves = lambda t, y: -y, lambda t, y: np.full(1000, np.sin(t))
limit = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    pn.{call}
except MemoryError:
    print(pn.solve_ivp(decay, (0, 1), [1]).success)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"
