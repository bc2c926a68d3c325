import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import psutil
import pytest
from bs4 import BeautifulSoup
from pages import BOOK
from scratch import LIGHT_HEADLINE, read_csv, wait_until, write_notebook

import fluidq as fq
from fluidq.runs import chapters, overview, workers
from fluidq.runs.cli import main
from fluidq.runs.folders import jsonable
from fluidq.runs.jobs import Outcome, bare_outcome

pytestmark = pytest.mark.slow

STORED = sorted(Path(__file__).parent.glob("stored/format_*"))
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and file locks")


@pytest.fixture
def executed(monkeypatch):
    """Stands in for the kernel, to test the bookkeeping alone. Lists the runs that it is given."""
    log = []

    def execute(job, progress):
        log.append(dict(job.values))
        rate = job.values["rate"]
        outcome = bare_outcome(job, "-1 is no rate" if rate < 0 else None)
        if rate >= 0:
            outcome.record["headline"] = jsonable({"rate": -rate})
        return outcome

    monkeypatch.setattr(workers, "execute", execute)
    return log


@pytest.fixture
def toy(here):
    return write_notebook(here / "toy.ipynb", 'model = "two_sources"\nrate = 1.0\nlabel = "a"')


def index(folder):
    return BeautifulSoup(Path(folder, "index.html").read_bytes(), "html.parser")


def test_the_table_has_a_row_for_each_run_and_text_stays_text(toy, here, executed):
    values = ["-p", "rate", "1e-3,-1,inf", "-p", "label", r"=1+1,../$\x$"]
    assert main(["sweep", toy, *values, "-o", "out"]) == 1
    table = read_csv(here / "out/results.csv")
    assert list(table[0]) == ["run", "rate", "label", "rate_result", "status", "error"]
    assert [list(row.values()) for row in table] == [
        ["1", "0.001", "'=1+1", "-0.001", "ok", ""],
        ["2", "0.001", r"../$\x$", "-0.001", "ok", ""],
        ["3", "-1.0", "'=1+1", "", "failed", "'-1 is no rate"],
        ["4", "-1.0", r"../$\x$", "", "failed", "'-1 is no rate"],
        ["5", "inf", "'=1+1", "-inf", "ok", ""],
        ["6", "inf", r"../$\x$", "-inf", "ok", ""],
    ]
    assert sorted(os.listdir("out/runs")) == [f"00000{number}" for number in range(1, 7)]
    assert (here / "out/overview.png").read_bytes().startswith(b"\x89PNG")
    rows = [[cell.text for cell in row("td")][1:] for row in index("out")("tr")]
    assert rows[2] == ["0.001", r"../$\x$", "ok", "\N{MINUS SIGN}0.001"]
    assert rows[3][1:] == ["=1+1", "failed", "-1 is no rate"]
    assert index("out").img["src"].startswith("data:image/png")


def test_a_real_chapter_gives_the_librarys_numbers_and_records_a_failure(here, monkeypatch):
    # The chapter up to its first headline. The manual's snippets rerun the whole of it.
    chapter = nbformat.read(BOOK / "losses.ipynb", 4)
    last = next(i for i, cell in enumerate(chapter.cells) if "loss_fraction=" in cell.source)
    del chapter.cells[last + 1 :]
    (here / "book").mkdir()
    nbformat.write(chapter, here / "book/losses.ipynb")
    monkeypatch.setattr(chapters, "bundled", here.joinpath)

    values = ["-p", "model", "two_sources", "-p", "capacity", "2,-1", "-p", "sources", "20"]
    assert main(["sweep", "losses", *values, "-p", "paths", "2000", "-o", "out"]) == 1
    good, bad = read_csv(here / "out/results.csv")
    wanted = fq.losses(fq.load_model("two_sources"), 2).probability
    assert float(good["loss_fraction"]) == pytest.approx(wanted, rel=1e-12, abs=0)
    assert (bad["status"], "capacity" in bad["error"]) == ("failed", True)


def test_the_overview_leaves_out_constants_and_repeated_parameters(toy, monkeypatch):
    def execute(job, progress):
        outcome = bare_outcome(job, None)
        headline = {"mine": 1, "still": 2, "moved": 2 * job.values["rate"]}
        headline["rate_used"] = job.values["rate"]
        outcome.record.update(headline=headline, book_headline=["still", "moved"])
        return outcome

    drawn = []
    monkeypatch.setattr(workers, "execute", execute)
    monkeypatch.setattr(overview, "save", lambda grid, results, *_: drawn.extend(results))
    assert main(["sweep", toy, "-p", "rate", "1,2", "-o", "out"]) == 0
    assert [list(headline) for _, headline in drawn] == [["moved"]] * 2
    assert [cell.text for cell in index("out")("th")][3:] == ["moved", "mine", "rate_used", "still"]
    assert [cell.text for cell in index("out").select("th.fixed")] == ["moved", "still"]
    assert main(["sweep", toy, "-p", "rate", "1", "-o", "single"]) == 0
    assert list(drawn[-1][1]) == ["mine", "rate_used"]


def test_headings_hold_what_the_runs_share_and_a_unit_that_differs_goes_in_the_cell(
    toy, monkeypatch
):
    def execute(job, progress):
        outcome, rate = bare_outcome(job, None), job.values["rate"]
        outcome.record.update(
            headline={"size": 5, "wait": 7},
            meanings={"size": f"<b>size</b> at rate {rate:g}", "wait": r"mean $\wait$"},
            units={"size": "kB" if rate == 1 else "MB", "wait": "<s>"},
            parameter_units={"rate": "MB/s"},
        )
        if rate == 3:  # as an earlier release wrote it
            for key in ("meanings", "units", "parameter_units"):
                del outcome.record[key]
        return outcome

    drawn = []
    monkeypatch.setattr(workers, "execute", execute)
    monkeypatch.setattr(overview, "save_images", lambda figure, stem: drawn.append(figure))
    assert main(["sweep", toy, "-p", "rate", "1,2,3", "-o", "out"]) == 0
    assert [[cell.text for cell in row(["th", "td"])][1:] for row in index("out")("tr")] == [
        ["rate (MB/s)", "Status", "<b>size</b> at rate … size", r"mean $\wait$ (<s>) wait"],
        ["1", "ok", "5 kB", "7"],
        ["2", "ok", "5 MB", "7"],
        ["3", "ok", "5", "7"],
    ]
    drawn[0].draw_without_rendering()  # which fails on text that is read as bad maths
    assert [(a.get_title(), a.get_xlabel(), a.get_ylabel()) for a in drawn[0].axes] == [
        ("<b>size</b> at rate …", "rate (MB/s)", "size (MB or kB)"),
        (r"mean \$\wait\$", "rate (MB/s)", "wait (<s>)"),
    ]


def test_only_retry_repeats_a_failed_run(toy, executed):
    command = ["sweep", toy, "-p", "rate", "-1,1", "--jobs", "1"]
    assert [main(command), main(command), main([*command, "--retry"])] == [1, 1, 1]
    assert [values["rate"] for values in executed] == [-1, 1, -1]


def test_two_different_sweeps_are_never_mixed(toy, here, executed, refusal):
    (here / "link.csv").write_text("one")
    command = ["sweep", toy, "-p", "model", "link.csv", "-p", "rate"]
    assert "not empty" in refusal(*command, "1,2", "-o", ".")
    assert main([*command, "1,2"]) == 0
    assert "over other values" in refusal(*command, "1,3")
    write_notebook(here / "toy.ipynb", 'model = "two_sources"\nrate = 2.0')
    assert "notebook that has changed" in refusal(*command, "1,2")
    (here / "link.csv").write_text("two")
    assert "model file that has changed" in refusal(*command, "1,2")
    assert main([*command, "5", "--overwrite"]) == 0
    assert os.listdir("results/toy-sweep/runs") == ["000001"]
    assert [row["rate_result"] for row in read_csv("results/toy-sweep/results.csv")] == ["-5.0"]


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_sweep_of_every_format_can_be_resumed(stored, here, executed):
    shutil.copytree(stored / "sweep", "out")
    shutil.copy(stored / "run/model/link.csv", here)
    values = ["-p", "rate", "2,0,4", "-p", "model", "link.csv"]
    assert main(["sweep", str(stored / "toy.ipynb"), *values, "-o", "out"]) == 1
    assert [values["rate"] for values in executed] == [4]
    table = read_csv("out/results.csv")
    assert [row["status"] for row in table] == ["ok", "failed", "ok"]
    assert table[0]["inverse"] == "0.5"
    assert all(Path("out", link["href"]).exists() for link in index("out").select("table a"))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_overwriting_a_sweep_replaces_its_own_files_and_no_others(stored, toy, executed, refusal):
    command = ["sweep", toy, "-p", "rate", "1,2", "--overwrite", "-o"]
    shutil.copytree(stored / "sweep", "old")
    Path("old/results.csv").touch()
    for mine in ("new/results.csv", "new/runs/000002/toy.ipynb", "old/index.html"):
        path = Path(mine)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
        assert f"{path} would be replaced" in refusal(*command, path.parts[0])
        assert (path.read_text(), executed) == ("mine", [])
        path.unlink()
    assert [main([*command, "old"]), main([*command, "old"])] == [0, 0]


@pytest.mark.parametrize("options", [[], ["--overwrite"]])
def test_a_file_in_an_unfinished_run_is_set_aside(toy, here, monkeypatch, options):
    files = {"report.html": b"new", "figures/a.png": b"new"}

    def execute(job, progress):
        return Outcome(bare_outcome(job, None).record | {"files": list(files)}, files)

    monkeypatch.setattr(workers, "execute", execute)
    command, run = ["sweep", toy, "-p", "rate", "1,2", "-o", "out"], here / "out/runs/000002"
    assert main(command) == 0
    (run / "run.json").unlink()
    for name in [*files, "notes.txt"]:
        (run / name).write_text("mine")
    assert main(command + options) == 0
    [aside] = here.glob("out/runs/*/set-aside-*")
    for name in files:
        assert ((run / name).read_text(), (aside / name).read_text()) == ("new", "mine")
    assert (run / "notes.txt").read_text() == "mine"


def test_a_retry_that_would_replace_a_file_is_refused_before_it_runs(toy, executed, refusal):
    command = ["sweep", toy, "-p", "rate", "-1", "-o", "out"]
    refusal(*command)
    Path("out/runs/000001/report.html").write_text("mine")
    assert "report.html would be replaced" in refusal(*command, "--retry")
    assert len(executed) == 1


def test_a_stuck_run_ends_at_the_time_limit(here, refusal):
    toy = write_notebook(here / "toy.ipynb", "rate = 1.0", "while rate: pass")
    line = refusal("sweep", toy, "-p", "rate", "1", "--time-limit", "0.001", "-o", "out")
    assert "run 1 failed: the time limit of 0.001 s was reached in cell" in line
    assert "time limit" in index("out").select_one(".failure").text
    assert Path("out", index("out").select_one("table a")["href"]).name == "report.html"


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_stopped_sweep_resumes_with_nothing_lost_or_done_twice(here, refusal, ending):
    waits = f"""
import os, pathlib, time
here = pathlib.Path({str(here)!r})
if rate == 2:
    (here / "pid").write_text(str(os.getpid()))
    while not (here / "go").exists():
        time.sleep(0.05)
print(rate, file=open(here / "log", "a"), flush=True)
headline(inverse=1 / rate)
"""
    toy = write_notebook(here / "toy.ipynb", "rate = 1.0", LIGHT_HEADLINE, waits)
    command = ["sweep", toy, "-p", "rate", "0,2,4", "--jobs", "2", "-o", "out"]
    with subprocess.Popen(
        [sys.executable, "-m", "fluidq", *command],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(here.parent)},
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job ignores it
    ) as process:
        try:
            wait_until(lambda: Path("out/runs/000003/run.json").exists())
            wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
            assert "another fluidq command" in refusal(*command)
            process.send_signal(getattr(signal, ending))
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    wait_until(lambda: not is_running(int(Path("pid").read_text())))
    assert "Traceback" not in errors
    if ending == "SIGINT":
        assert process.returncode == 130
        statuses = [row["status"] for row in read_csv("out/results.csv")]
        assert statuses == ["failed", "waiting", "ok"]

    Path("go").touch()
    assert "run 1 failed: cell 4, ZeroDivisionError" in refusal(*command)
    assert Path("log").read_text().split() == ["0.0", "4.0", "2.0"]
    assert [row["inverse"] for row in read_csv("out/results.csv")] == ["", "0.5", "0.25"]
