import subprocess
import sys

import qgrowth as qg


def test_scoring_from_a_saved_chart_needs_no_solver_and_no_drawing(tmp_path):
    fit = qg.gcrq("height ~ gender + ps(age, by=gender)", qg.datasets.load_nhanes())
    fit.save(tmp_path / "chart.json")
    script = (
        "import sys, qgrowth as qg; chart = qg.load(sys.argv[1]); chart.chart();"
        "chart.centiles({'gender': 'Female', 'age': 10, 'height': 131});"
        "print(*{'cvxpy', 'matplotlib', 'highspy', 'formulaic'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "chart.json"]
    assert subprocess.check_output(command, text=True).split() == []


def test_every_public_name_is_listed_and_loads():
    assert set(qg.__all__) <= set(dir(qg))
    assert all(getattr(qg, name).__name__.endswith(name) for name in qg.__all__)
