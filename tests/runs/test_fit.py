"""`fluidq fit`, from the file of measurements to the file of the model."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import fluidq as fq
from fluidq.resources import bundled
from fluidq.runs.cli import main

LOAD = np.convolve(np.random.default_rng(0).exponential(size=603), np.ones(4), "valid").round(2)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command on a series with quarter-hourly times; give its status and its output."""
    monkeypatch.chdir(tmp_path)
    times = np.datetime64("2024-05-01T00:00") + 15 * np.arange(len(LOAD))
    rows = (f"{t},{x},{5 + k % 2}\n" for k, (t, x) in enumerate(zip(times, LOAD, strict=True)))
    Path("load.csv").write_text("time,load,drain\n" + "".join(rows))

    def fit(options, start=("load.csv", "--column", "load")):
        return main(["fit", *start, *options.split()]), *capsys.readouterr()

    return fit


@pytest.mark.parametrize("file", ["model.yml", "new/model.json"])
def test_the_file_holds_the_fitted_model_exactly(run, file):
    status, out, err = run(f"--service 5 --bins 4 --memory 1 -o {file}")
    with warnings.catch_warnings(action="ignore", category=fq.series.FitWarning):
        model, wanted = fq.load_model(file), fq.fit(LOAD, 5, 0.25, bins=4, memory=1)
    for name in ("generator", "rates", "inflow", "labels"):
        assert np.array_equal(getattr(model, name), getattr(wanted, name))
    comparison = fq.series.compare(wanted, LOAD, 5, 0.25)
    assert status == 0
    assert str(comparison) in out
    assert "The unit of time is one hour" in out
    assert err.splitlines() == [f"fluidq: warning: {doubt}" for doubt in comparison.warnings]
    assert main(["solve", file]) == 0


@pytest.mark.parametrize(("service", "mean"), [("drain", 5.5), ("60%", 0.6 * LOAD.mean())])
def test_the_service_is_a_column_or_a_share(run, service, mean):
    run(f"--service {service} --bins 4 --memory 0 -o model.yml")
    assert fq.load_model("model.yml").drift == pytest.approx(LOAD.mean() - mean, rel=1e-9)


def test_no_file_is_destroyed_unasked(run):
    Path("model.yml").write_text("mine")
    Path("link.yml").symlink_to("load.csv")
    for options, message in [
        ("--service 5 -o model.yml", "model.yml exists; .*--overwrite"),
        ("--service 5 -o link.yml --overwrite", "is the series itself"),
        ("--service 5 -o load.csv --overwrite", "must name a .yml or .json file"),
        ("--service drian -o model.yml --overwrite", "did you mean 'drain'"),
    ]:
        status, _, err = run(options)
        assert status == 1
        assert re.search(message, err)
    assert Path("model.yml").read_text() == "mine"
    assert run("--service 5 --bins 4 --memory 0 -o model.yml --overwrite")[0] == 0
    assert fq.load_model("model.yml").drift == pytest.approx(LOAD.mean() - 5)


def test_flaws_are_told_with_the_options_that_go_on(run):
    start = [str(bundled("data/series/ewr_lga_wind_2013.csv")), "--column", "Newark"]
    status, _, err = run("--service 6 -o wind.yml", start)
    assert (status, Path("wind.yml").exists()) == (1, False)
    assert "set --gaps to interpolate, zero or skip" in err
    assert re.search(r"outliers \(up to 468.*\) on line \d+: kept \(set --outliers to gap", err)
    options = "--gaps interpolate --outliers gap --bins 4 --memory 0"
    assert run(f"--service 6 -o wind.yml {options}", start)[0] == 0
    assert "# wild outliers" in Path("wind.yml").read_text()
    assert fq.load_model("wind.yml").inflow.max() < 20


def test_a_heading_stays_a_comment(run):
    text = Path("load.csv").read_text()
    Path("load.csv").write_text(
        text.replace("load", '"x\x1b\nkind: on_off\u2028format: 9"'), "utf-8"
    )
    _, out, _ = run("--service 5 --bins 4 --memory 0 -o model.yml", ["load.csv", "--column", "2"])
    assert "\x1b" not in out
    assert fq.load_model("model.yml").drift == pytest.approx(LOAD.mean() - 5)
