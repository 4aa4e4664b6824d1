"""No command drops a repeated flag's value in silence."""

import logging

import click
import pytest

from fbia_dask.cli.commands import COMMANDS
from fbia_dask.cli.main import fbia
from fbia_dask.cli.repeats import heeding_repeats


def parsed(name, *arguments):
    command = fbia.get_command(click.Context(fbia), name)
    return command.make_context(name, list(arguments)).params


@pytest.fixture
def warnings(caplog):
    caplog.set_level(logging.WARNING, "fbia_dask")
    return lambda: caplog.messages


@pytest.mark.parametrize("flag", ["covariates", "nodes", "order", "genes", "transform", "weights"])
def test_a_list_gathers(warnings, flag):
    assert parsed("plan", "m.tsv", f"--{flag}", "a,b", f"--{flag}=c")[flag] == "a,b,c"
    assert not warnings()


def test_a_single_value_is_the_last_with_a_warning(warnings):
    found = parsed("plan", "m.tsv", "--alpha2", "0.1", "--alpha2", "0.2", "--seed=1", "--seed=1")
    assert (found["alpha2"], found["seed"]) == ("0.2", "1")
    assert (found["out"], found["subject"]) == ("fbia.zarr", None)
    assert warnings() == ["--alpha2 takes one value, so only the last counts: 0.2."]


def test_a_required_flag_is_still_required():
    with pytest.raises(click.MissingParameter):
        parsed("run", "m.tsv")


def test_plain_click_options_keep_their_types_defaults_and_callbacks(warnings):
    @click.command()
    @click.option("-t", "--top", type=int, default=3, callback=lambda context, flag, n: 2 * n)
    @click.option("--pair", nargs=2)
    def command(top, pair):
        return top, pair

    run = heeding_repeats(heeding_repeats(command)).main
    assert run([], standalone_mode=False) == (6, None)
    assert run(["-t1", "-t5", "--pair", "a", "b"], standalone_mode=False) == (10, ("a", "b"))
    assert warnings() == ["--top takes one value, so only the last counts: 5."]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_sees_every_value(name):
    flags = [p for p in fbia.get_command(None, name).params if isinstance(p, click.Option)]
    assert [flag.name for flag in flags if not (flag.multiple or flag.is_flag)] == []
