import subprocess
import sys


def test_scipys_statistics_load_only_when_someone_uses_them():
    code = (
        "import sys, ces_sim.optimisation.formulation.template\n"
        "assert 'scipy.stats' not in sys.modules\n"
        "from pyomo.common.dependencies import scipy\n"
        "from scipy.spatial import distance\n"
        "print(scipy.stats.norm.cdf(0), distance.euclidean([0, 0], [3, 4]))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("0.5 5.0", "")
