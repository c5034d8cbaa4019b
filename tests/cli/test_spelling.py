"""A message names an option as its reader would type it, and leaves their own text alone."""

import ast
import inspect
import json
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pymc_gompertz as pg
from pymc_gompertz._spelling import spell, spelling
from pymc_gompertz.cli.main import main
from pymc_gompertz.cli.parser import make_parser

PACKAGE = Path(pg.__file__).parent
COMMANDS = make_parser()._subparsers._group_actions[0].choices.values()
FLAGS = {flag for command in COMMANDS for flag in command._option_string_actions}
# No command reaches the messages of these, or else they word them for both.
NOT_FOR_COMMANDS = (
    "kernels/", "graphs/", "steps/", "analysis/own_model/", "analysis/plots/", "cli/parser.py",
    "cli/values.py", "inference/likelihood/series.py", "model/priors.py", "data/files/markup.py",
)  # fmt: skip
# Their messages are about arguments that no command passes.
PYTHON_ONLY = ("by=True means", "The forecast needs the future values of the covariates")
CALLS = re.compile(r"\bin read_counts|fit_many|fit\(\)|Priors\(")


def literals(tree):
    """Yield the text of each string but docstrings, and the branches of `either`."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if hasattr(part, "kind") else "…" for part in node.values)
        elif isinstance(node, ast.Constant) and not isinstance(tree, ast.Expr):
            yield str(node.value)
        elif getattr(getattr(node, "func", None), "id", "") != "either":
            yield from literals(node)


def leaks(text):
    names = re.findall(r"(?<![\w-])(\w+)=", text)
    return CALLS.search(text) or any(f"--{name.replace('_', '-')}" in FLAGS for name in names)


@pytest.fixture(scope="module")
def modules():
    paths = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    kept = (name for name in paths if not name.startswith(NOT_FOR_COMMANDS))
    return {name: ast.parse(paths[name].read_text("utf-8")) for name in kept}


def test_no_message_spells_an_option_by_hand(modules):
    assert leaks(*literals(ast.parse('warn(f"Give {x} with time_step=.")')))
    found = [
        (name, text)
        for name, tree in modules.items()
        for text in literals(tree)
        if leaks(text) and not text.startswith(PYTHON_ONLY)
    ]
    assert not found


def test_each_option_is_a_flag_and_is_not_spelled_at_import(modules):
    def calls(node):
        return [x for x in ast.walk(node) if getattr(getattr(x, "func", 0), "id", "") == "spell"]

    for name, tree in modules.items():
        functions = [x for x in ast.walk(tree) if isinstance(x, ast.FunctionDef)]
        assert set(calls(tree)) == {call for x in functions for call in calls(x)}, name
        for call in calls(tree):
            if isinstance(option := call.args[0], ast.Constant):
                assert f"--{option.value.replace('_', '-')}" in FLAGS, name


@pytest.mark.parametrize(
    ("arguments", "python", "command"),
    [
        (("time_step",), "time_step=", "--time-step"),
        (("family", "lognormal"), 'family="lognormal"', "--family lognormal"),
        (("count", "*"), 'count="*"', '--count "*"'),
        (("draws", 1), "draws=1", "--draws 1"),
        (("year_effect", True), "year_effect=True", "--year-effect"),
    ],
)
def test_both_spellings(arguments, python, command):
    with spelling(for_command=True):
        assert spell(*arguments) == command
    assert spell(*arguments) == python


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, counts, header="year,count"):
        rows = (f"{2000 + t},{count}" for t, count in enumerate(counts))
        Path("counts.csv").write_text("\n".join([header, *rows]))
        main(shlex.split(line))
        return capsys.readouterr()

    return run


FALLING = [round(900 * 0.8**t) + 7 * (t % 2) for t in range(14)]


@pytest.mark.parametrize(
    ("line", "counts", "expected"),
    [
        ("mle counts.csv", [3, -9, 4, 5], "name it with --missing."),
        ("mle counts.csv --header 40", FALLING, "--header 40 is not"),
        ("mle counts.csv --interval none", FALLING, "fit with --dynamics average."),
        ("mle counts.csv --family negative_binomial", [9] * 8, "so use --family poisson"),
        ("mle counts.csv --kind index --family poisson", FALLING, "with --family lognormal"),
        ("fit counts.csv --year-effect", FALLING, "--year-effect needs several sites"),
        ("fit counts.csv --covariates rain", FALLING, "given as --covariates."),
        ("fit counts.csv --dynamics exponential --priors paper", FALLING, "as trend_scale=0.1"),
        ("batch counts.csv --method mle --json", FALLING, "fit with --dynamics average."),
    ],
)
def test_a_command_names_its_flags(run, line, counts, expected):
    said = "".join(run(line, counts))
    assert expected in said and not leaks(said)


def test_the_users_text_is_not_rewritten(run):
    name = "fit_many time=3"
    assert name in run("mle counts.csv --count nothing", FALLING, f"year,{name}").err
    out = run("inspect counts.csv --json", FALLING, 'Made with family="x"\nyear,count').out
    assert any('family="x"' in note for note in json.loads(out)["notes"])


def test_a_batchs_workers_spell_as_its_caller_does():
    with ThreadPoolExecutor(1) as executor:
        options = {"method": "mle", "executor": executor}
        with spelling(for_command=True):
            assert "--dynamics average" in pg.fit_many([FALLING], **options)["warning"].iloc[0]
        assert 'dynamics="average"' in pg.fit_many([FALLING], **options)["warning"].iloc[0]


def test_defaults_are_plain_words_and_an_index_has_its_own():
    for function in (pg.fit, pg.mle, pg.fit_many):
        parameters = inspect.signature(function).parameters
        assert {type(parameters[name].default) for name in ("family", "dynamics")} == {str}
    index = pg.CountData([1.5, 2.25, 1.75, 3.5], kind="index")
    values = {"theta1": 0.5, "theta2": 0.1, "b": -0.5, "obs_sd": 0.1}
    assert pg.loglik(index, **values) == pg.loglik(index, family="lognormal", **values)
    with pytest.raises(pg.ModelError, match="These data are an index"):
        pg.loglik(index, family="poisson", **values)
