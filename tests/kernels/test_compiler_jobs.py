import subprocess
import sys
from pathlib import Path

SCRIPT = """
import gc, sys
import rtcx
from rtcx.channels.montage import MOTOR22
from rtcx.engine.measuring import measure_names
from rtcx.live.compiler import FILTERS, MODEL, compile_jobs
from rtcx.live.warm_up import warm_up

def loaded():
    kernels = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"]
    return {(each.__name__, types) for each in kernels for types in each.signatures}

model = rtcx.Model.load(sys.argv[1])
config = rtcx.Config(signal=model.signal, window=model.window)
compile_jobs(config, [*measure_names(config), FILTERS, MODEL], MOTOR22)
by_the_jobs = loaded()
warm_up(config, MOTOR22, model)
assert by_the_jobs and loaded() == by_the_jobs, loaded() - by_the_jobs
"""


def test_the_background_compiler_leaves_no_kernel_for_the_run_to_compile():
    root = Path(__file__).parents[2]
    model = root / "tests" / "release" / "files" / "0.2.0" / "model.json"
    subprocess.run([sys.executable, "-c", SCRIPT, model], cwd=root, check=True)
