import subprocess
import sys


def test_pyomo_is_imported_only_when_something_is_solved():
    """It brings scipy.stats with it, which takes half a second."""
    code = (
        "import sys, ces_sim.allocation.planning\n"
        "print(sorted({'pyomo', 'scipy.stats', 'numba'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("[]", "")
