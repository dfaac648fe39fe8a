import subprocess
import sys


def test_solving_loads_no_statistics_and_pyomo_can_still_reach_them():
    code = (
        "import sys, ces_sim\n"
        "print('numpy' in sys.modules)\n"
        "ces_sim.planning_model('three', {'planning.days': 1})\n"
        "print(sorted({'scipy.stats', 'numba'} & set(sys.modules)))\n"
        "from pyomo.common.dependencies import scipy\n"
        "print(scipy.stats.norm.cdf(0))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["False", "[]", "0.5"], "")
