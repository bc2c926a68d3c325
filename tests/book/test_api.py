import pkgutil
import re
import subprocess
import sys

import pytest
from pages import BOOK

import fluidq as fq

# The classes that the API page of release 0.1 names by their modules.
RELEASED = """
laws.by_phase.LevelLaw laws.phase_type.PhaseType laws.approximate.ApproximateLaw
feedback.long_run.StationaryLevel maxima.busy.BusyPeriod maxima.busy.Dip maxima.passages.Exits
questions.Transient erlangization.transient.FluidTransient loss.overflow.Losses
birth_death.spectral.Spectrum simulation.results.HorizonRun simulation.results.PassageRun
simulation.results.LongRun simulation.observers.Path simulation.samples.Sample
simulation.estimates.Estimate feedback.equations.Solution birth_death.orthogonal.Scaled
birth_death.orthogonal.Measure
"""


def test_the_api_page_has_every_public_name():
    documented = re.findall(r"auto\w+:: fluidq\.(\w+)(?:\(\))?\n", (BOOK / "api.md").read_text())
    assert set(fq.__all__) <= set(documented)


def test_importing_the_library_loads_nothing_heavy():
    code = "import sys, fluidq; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"matplotlib", "IPython", "yaml", "scipy.stats", "scipy.optimize"}


def test_the_summary_has_every_function_and_class():
    tables = (BOOK / "api.md").read_text().partition("## At a glance")[2].partition("\n## ")[0]
    listed = set(re.findall(r"(?m)^   (\w+)$", tables))
    assert listed == {name for name in fq.__all__ if callable(getattr(fq, name))}


@pytest.mark.parametrize("path", RELEASED.split())
def test_a_released_path_still_imports(path):
    assert isinstance(pkgutil.resolve_name(f"fluidq.{path}"), type)
