"""Saving loses nothing: no file of the user's, no result of another kind, and not the new result."""

import json
import multiprocessing
import os
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rabiesjax as rj
from rabiesjax.base.safe_files import RECORD_FILE, clear_abandoned, names_in
from rabiesjax.cli import main
from rabiesjax.report.page import Chart, Table
from rabiesjax.report.result_folder import PENDING_GROUPS, usual_files

SAVED = Path(__file__).parents[1] / "released" / "formats"
PLAN, OTHER_PLAN = "1-chance/chance-plan", "1-chance/places-plan"  # Only the first has a schedule.


def path_of(name):
    return SAVED / f"{name}.json"


def fresh(name, **changes):
    """A result as a computation gives it, with no file behind it."""
    return rj.Result({**rj.load_result(path_of(name)), **changes})


def contents(folder):
    return {name: (Path(folder) / name).read_bytes() for name in names_in(Path(folder))}


def report(name, *more):
    return main(["report", str(path_of(name)), "--format", "none", *map(str, more)])


def kept_in(message):
    return rj.load_result(re.search(r"kept in (\S+)", message)[1])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def whole():
    """The files of a result in a folder of its own."""

    def whole(name):
        fresh(name).save(folder := f"whole-{Path(name).name}", formats=())
        return contents(folder)

    return whole


def test_counts_that_are_named_like_a_table_are_not_replaced_and_no_fit_is_run(capsys, monkeypatch):
    rows = [f"{place},2022-{month:02},{month % 4 + len(place)}" for place in ("A", "Bb") for month in range(1, 13)]
    Path("places.csv").write_text("\n".join(["district,month,cases", *rows]))
    assert main(["init", "places.csv", "--places", "district", "--dogs", "80000"]) == 0
    before = contents(".")
    monkeypatch.setattr("rabiesjax.workflows.many_places.fit_places", None)
    assert main(["fit", "places.toml", "--out", "."]) == 2
    assert "would replace places.csv" in capsys.readouterr().err
    assert contents(".") == before


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize("command", ["forecast fit", "sample ega", "plan ega_scenarios", "fit ega --by x", "models"])
def test_a_fit_is_not_replaced_by_another_kind_and_nothing_is_computed(capsys, command, has_record):
    fresh("1-chance/chance-fit").save("fit", formats=())
    if not has_record:
        Path("fit", RECORD_FILE).unlink()
    before = contents(".")
    assert main([*command.split(), "--out", "fit"]) == 2
    told = capsys.readouterr().err
    assert "another kind" in told and "Starting" not in told
    assert contents(".") == before


def test_a_finished_result_that_is_refused_is_kept_and_replaces_no_other_that_was():
    Path("schedule.csv").write_text("mine")
    for seed in (1, 2):
        with pytest.raises(rj.InputError, match=r"schedule\.csv") as refusal:
            fresh(PLAN, seed=seed).save(".", formats=())
        assert kept_in(str(refusal.value)).seed == seed
    assert names_in(Path()) == ["schedule.csv", "unreported-result-2.json", "unreported-result.json"]
    assert Path("schedule.csv").read_text() == "mine"


def test_a_folder_that_takes_nothing_leaves_the_result_in_the_current_one():
    Path("taken").write_text("mine")
    with pytest.raises(rj.InputError) as refusal:
        fresh(PLAN).save("taken/out", formats=())
    assert kept_in(str(refusal.value)) == fresh(PLAN)


@pytest.mark.parametrize("locked", ["budget.csv", "schedule.csv", "report.html", "result.json"])
def test_a_locked_file_leaves_all_of_the_old_and_the_new_is_kept(monkeypatch, capsys, locked):
    def replace(source, target, real=Path.replace):
        if Path("out", locked) in (source, target):
            raise PermissionError(13, "Permission denied", str(source))
        return real(source, target)

    fresh(PLAN).save("out", formats=())
    before = contents("out")
    monkeypatch.setattr(Path, "replace", replace)
    assert report(OTHER_PLAN, "--out", "out") == 2
    told = capsys.readouterr().err
    assert locked in told and kept_in(told) == fresh(OTHER_PLAN)
    assert contents("out") == before


def at_move(number, action):
    """A `Path.replace` that does `action` just before its real move of that number."""
    real, moves = Path.replace, []

    def replace(source, target):
        if source != target:
            moves.append(source)
            if len(moves) == number:
                action()
        return real(source, target)

    return replace


@pytest.mark.parametrize("move", range(1, 15, 2))
def test_a_failure_at_any_move_is_undone(monkeypatch, move):
    def fail():
        raise OSError(5, "Input/output error")

    fresh(PLAN).save("out", formats=())
    before = contents("out")
    monkeypatch.setattr(Path, "replace", at_move(move, fail))
    with pytest.raises(rj.InputError, match="kept in"):
        fresh(OTHER_PLAN).save("out", formats=())
    assert contents("out") == before


def killed_at(move):
    Path.replace = at_move(move, lambda: os._exit(9))
    fresh(OTHER_PLAN).save("out", formats=())


@pytest.mark.skipif(os.name == "nt", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("move", [1, 4, 7, 8, 9, 12])
def test_a_kill_leaves_no_mixture_and_the_next_run_makes_the_result_whole(whole, move):
    fresh(PLAN).save("out", formats=())
    run = multiprocessing.get_context("fork").Process(target=killed_at, args=(move,))
    run.start()
    run.join()
    assert run.exitcode == 9
    left = {name: content for name, content in contents("out").items() if not name.startswith(".")}
    expected = whole(PLAN if rj.load_result("out") == fresh(PLAN) else OTHER_PLAN)
    assert left.items() <= expected.items()
    clear_abandoned(Path("out"))
    assert contents("out") == expected


def test_stale_tables_go_and_other_files_stay(whole):
    fresh(PLAN).save("out", formats=())
    Path("out/notes.txt").write_text("mine")
    fresh("1/compare").save("out/comparison.json")
    assert Path("out/schedule.csv").exists() and report(OTHER_PLAN, "--out", "out") == 0
    assert contents("out").keys() == {*whole(OTHER_PLAN), "notes.txt", "comparison.json"}


def test_a_report_into_its_own_folder_swaps_the_figures_and_leaves_the_result():
    Path("out").mkdir()
    Path("out/result.json").write_text(compact := json.dumps(dict(fresh("1/backtest"))))
    for figures in ("png", "svg"):
        assert main(["report", "out", "--format", figures]) == 0
    assert names_in(Path("out")) == [RECORD_FILE, "backtest.svg", "forecasts.csv", "report.html", "result.json"]
    assert Path("out/result.json").read_text() == compact


def test_an_edited_file_is_neither_replaced_nor_deleted(capsys):
    fresh(PLAN).save("out", formats=())
    Path("out/schedule.csv").write_text("edited")
    assert report(PLAN, "--out", "out") == 2
    assert "schedule.csv, which has been changed" in capsys.readouterr().err
    assert report(OTHER_PLAN, "--out", "out") == 0
    assert "schedule.csv is from the earlier result" in capsys.readouterr().err
    assert Path("out/schedule.csv").read_text() == "edited"


def test_a_folder_without_a_record_takes_a_rerun_and_what_may_be_edited_is_copied(whole):
    fresh(PLAN).save("out", formats=())
    Path("out", RECORD_FILE).unlink()
    Path("out/outlook.svg").write_text("Drawn by matplotlib.org, and touched up")
    Path("out/chances.png").write_text("A photograph")
    with Path("out/budget.csv").open("a") as file:
        file.write("my own row")
    before = contents("out")
    assert report(OTHER_PLAN, "--out", "out") == 0
    copied = ("budget.csv", "outlook.svg", "report.html", "result.json")
    copies = {f".earlier-files/{name}": before[name] for name in copied}
    assert contents("out") == whole(OTHER_PLAN) | copies | {"chances.png": b"A photograph"}


def test_a_users_table_beside_a_result_without_a_record_is_not_ours():
    shutil.copy(path_of("1-chance/places-fit"), "result.json")
    Path("places.csv").write_text("district,month,cases\nWete,2022-01,4\n")
    before = contents(".")
    assert main(["report", ".", "--format", "none"]) == 2
    assert contents(".") == before


@pytest.mark.parametrize("target", ["mine.csv", "nowhere.csv"])
def test_a_link_is_neither_followed_nor_replaced(target):
    Path("mine.csv").write_text("mine")
    Path("out").mkdir()
    Path("out/budget.csv").symlink_to(Path("..", target))
    assert report(PLAN, "--out", "out") == 2
    assert Path("out/budget.csv").is_symlink() and not Path("nowhere.csv").exists()
    assert Path("mine.csv").read_text() == "mine"


def test_a_name_that_differs_only_in_case_is_the_users():
    Path("Budget.csv").write_text("mine")
    ignores_case = Path("budget.csv").exists()
    assert report(PLAN, "--out", ".") == (2 if ignores_case else 0)
    report("1/plan", "--out", ".")
    assert Path("Budget.csv").read_text() == "mine"


def test_a_record_deletes_nothing_outside_its_folder():
    fresh(PLAN).save("out", formats=())
    shutil.copy("out/schedule.csv", "mine.csv")
    Path("out/link").symlink_to("..")
    record = json.loads(Path("out", RECORD_FILE).read_text())
    record |= dict.fromkeys(["../mine.csv", "link/mine.csv", str(Path("mine.csv").resolve())], record["schedule.csv"])
    Path("out", RECORD_FILE).write_text(json.dumps(record))
    assert report(OTHER_PLAN, "--out", "out") == 0
    assert Path("mine.csv").exists() and not Path("out/schedule.csv").exists()


@pytest.mark.parametrize("name", ["one.json", "one.html"])
def test_a_single_file_replaces_only_its_own_unedited_kind(name):
    first, second = (rj.load_result(path_of(other)) for other in ("1/models", "1/models-one"))
    first.save(name, formats=())
    earlier = Path(name).read_bytes()
    Path(RECORD_FILE).unlink()
    second.save(name, formats=())
    assert Path(".earlier-files", name).read_bytes() == earlier != Path(name).read_bytes()
    first.save(name, formats=())
    assert Path(name).read_bytes() == earlier
    with pytest.raises(rj.InputError, match="another kind"):
        rj.load_result(path_of("1/compare")).save(name, formats=())
    Path(name).write_text("mine")
    with pytest.raises(rj.InputError, match="has been changed"):
        second.save(name, formats=())
    Path(RECORD_FILE).unlink()
    with pytest.raises(rj.InputError, match="not a file that rabiesjax wrote"):
        second.save(name, formats=())
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize("name", ["out/result.json", "out/report.html"])
def test_one_file_of_a_folder_is_not_replaced_by_another_results(name):
    fresh("1/models").save("out")
    before = contents("out")
    fresh("1/models").save(name)
    with pytest.raises(rj.InputError, match="part of another result"):
        rj.load_result(path_of("1/models-one")).save(name)
    assert contents("out") == before


def test_sbml_replaces_only_its_own_file():
    Path("mine.xml").write_text("<sbml/>")
    assert main(["models", "anderson", "--sbml", "mine.xml"]) == 2
    assert Path("mine.xml").read_text() == "<sbml/>"
    assert [main(["models", name, "--sbml", "ours.xml"]) for name in ("anderson", "addo")] == [0, 0]
    assert rj.load_model("ours.xml").name == "addo"


def test_a_default_folder_that_another_kind_has_taken_is_passed_over():
    for name in ("1/compare", PLAN, OTHER_PLAN):
        shutil.copy(path_of(name), "study.json")
        assert main(["report", "study.json", "--format", "none"]) == 0
    assert {folder.name: rj.load_result(folder).kind for folder in Path("rabiesjax-results").iterdir()} == {
        "study": "compare",
        "study-plan": "plan",
    }


def test_groups_go_with_their_result_and_stale_ones_go():
    groups = {name: one for name, one in fresh("1/groups").groups.items() if one["error"] is None}
    for group in groups.values():
        fresh("1/fit", estimates=group["estimates"]).save(Path("out", PENDING_GROUPS, group["file"]))
    fresh("1/groups").save("out", formats=())
    shutil.rmtree(Path("out", PENDING_GROUPS))
    for folder in ("out", "copy"):
        assert main(["report", "out", "--out", folder, "--format", "none"]) == 0
        assert {one["file"] for one in groups.values()} <= contents(folder).keys()
    name, group = groups.popitem()
    fresh("1/groups", groups={name: group}).save("out", formats=())
    assert groups and list(Path("out/groups").iterdir()) == [Path("out", group["file"]).parent]


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.json")), ids=lambda path: path.stem)
def test_what_is_checked_beforehand_is_indeed_written(path):
    result = rj.load_result(path)
    blocks = [block for block in result.page().blocks if isinstance(block, Table | Chart)]
    written = {"result.json", "report.html", *(f"{b.file}.{'csv' if isinstance(b, Table) else 'png'}" for b in blocks)}
    written |= {f"{block.latex}.tex" for block in blocks if isinstance(block, Table)}
    products = [result.kind]
    if result.kind in ("fit", "sample"):
        products.append(f"{result.kind} of places" if "places" in result else f"{result.kind} of one place")
    assert {name for product in products for name in usual_files(product, ["png"])} <= written


STEPS = [PLAN, OTHER_PLAN, "1/compare", "schedule.csv", "allocation.csv", "report.html", RECORD_FILE]


@settings(max_examples=12)
@given(st.lists(st.sampled_from(STEPS), min_size=2, max_size=6))
def test_whatever_is_saved_the_users_writing_stays(tmp_path_factory, steps):
    folder, mine = tmp_path_factory.mktemp("out"), set()
    for step in steps:
        if step == RECORD_FILE:
            (folder / step).unlink(missing_ok=True)
        elif "." in step:
            (folder / step).write_text("mine")
            mine.add(step)
        else:
            before = contents(folder)
            try:
                rj.load_result(path_of(step)).save(folder, formats=())
            except rj.InputError:
                assert contents(folder) == before
            else:
                assert rj.load_result(folder) == fresh(step)
    assert {name for name, content in contents(folder).items() if content == b"mine"} == mine


def test_a_result_that_was_copied_in_without_its_record_takes_a_rerun(whole):
    fresh(PLAN).save("out", formats=())
    for name, content in whole(OTHER_PLAN).items():
        if name != RECORD_FILE:
            Path("out", name).write_bytes(content)
    assert report(PLAN, "--out", "out") == 0
    assert rj.load_result("out/.earlier-files") == fresh(OTHER_PLAN)
    shutil.rmtree("out/.earlier-files")
    assert contents("out") == whole(PLAN)


def test_line_ends_that_git_changed_are_no_edit_but_a_table_of_the_users_stays():
    fresh(PLAN).save("out", formats=())
    for path in (Path("out/result.json"), Path("out/report.html")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    Path("out/schedule.csv").write_text("mine")
    assert report(PLAN, "--out", "out") == 2
    assert report(OTHER_PLAN, "--out", "out") == 0
    assert Path("out/schedule.csv").read_text() == "mine"


def test_a_path_that_is_meant_as_a_file_becomes_no_folder():
    with pytest.raises(rj.InputError, match=r"one \.pdf file"):
        fresh(PLAN).save("plan.pdf")
    assert not Path("plan.pdf").exists()
