"""`fluidair plan`: solve problem files, with no learning and so without torch or Flower."""

import itertools
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fluidair.console import warn
from fluidair.errors import BadInput, RunFailed, checking_input

if TYPE_CHECKING:
    from channel_sim.schemes import Scheme
    from ota_strategy import Plan, Planner, Problem


def plan_command(
    problems: Annotated[
        list[Path],
        typer.Argument(metavar="PROBLEM...", help="Problems or channels: .npz, .npy or .mat."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the plans, one JSON file each.")
    ],
    planner: Annotated[
        str, typer.Option(metavar="NAME", help="A built-in planner, or your own module:Class.")
    ] = "pdd",
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="OPTION=VALUE",
            help="A planner's option, such as effort=3, or a scheme's as transmission.OPTION.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the planner's draws.")] = 0,
    samples: Annotated[
        str | None,
        typer.Option(metavar="N[,N...]", help="Sample counts: one for all users, or one each."),
    ] = None,
    noise_dbm: Annotated[
        float | None, typer.Option(metavar="DBM", help="Receiver noise, in place of the file's.")
    ] = None,
    power_dbm: Annotated[
        float | None, typer.Option(metavar="DBM", help="Power limit, in place of the file's.")
    ] = None,
    variable: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The channel's array, or several as ROLE=NAME,..."),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="That array's axes, such as antennas,users,draws."),
    ] = None,
    users: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Number of users, to settle the axes.")
    ] = None,
    antennas: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Number of antennas, to settle the axes.")
    ] = None,
    mat: Annotated[
        bool, typer.Option("--mat", help="Write each plan for MATLAB too, counting from 1.")
    ] = False,
    transmission: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The scheme to plan for; by default the planner's choice."
        ),
    ] = None,
    hardware: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What the arrays are for: ports, user_ports or surface."),
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="X[,Y]", help="The region, in place of the file's.")
    ] = None,
    spacing: Annotated[
        str | None, typer.Option(metavar="X[,Y]", help="The spacing, in place of the file's.")
    ] = None,
    spacing_rule: Annotated[
        str | None, typer.Option(metavar="RULE", help="per_axis or euclidean, likewise.")
    ] = None,
    certify: Annotated[
        bool, typer.Option("--certify", help="Prove a higher lower bound on r. It takes seconds.")
    ] = False,
    carrier_hz: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The carrier, if the phases leave out the paths' delays."),
    ] = None,
    subcarriers: Annotated[
        int, typer.Option(metavar="K", min=1, help="OFDM subcarriers, from the file's delays.")
    ] = 1,
    bandwidth_mhz: Annotated[
        float, typer.Option(metavar="MHZ", help="The band that those subcarriers share.")
    ] = 20.0,
) -> None:
    """Choose the hardware's controls, beamformer and users for each problem file."""
    from channel_sim.files import Request, Spelling
    from channel_sim.schemes.protocol import planned_for, states_its_error
    from fluidair.commands.plan_files import check_replaceable, named_problems, supplied_fields
    from ota_strategy import make_planner

    if seed < 0:
        raise BadInput(f"--seed must be zero or more, not {seed}")
    out = out.expanduser()
    spelling = Spelling(*(f"--{option.replace('_', '-')}" for option in Spelling._fields))
    hardware = hardware and hardware.strip().lower().replace("-", "_")
    request = Request(
        variable, axes, users, antennas, False, carrier_hz, spelling, hardware, subcarriers
    )
    suffixes = (".json", ".mat") if mat else (".json",)
    with checking_input():
        options = _options(assignments or [])
        method = make_planner(planner, **options["planner"])
        scheme = planned_for(_scheme(transmission, options["transmission"], method))
        supplied = supplied_fields(samples, noise_dbm, power_dbm, region, spacing, spacing_rule)
        paths = [path.expanduser() for path in problems]
        loaded = named_problems(paths, request, supplied, bandwidth_mhz)
        for path, problem in loaded.values():
            _check(path, problem, method, scheme, certify)
        for name, suffix in itertools.product(loaded, suffixes):
            check_replaceable(out / f"{name}{suffix}")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot use {out} as a folder for plans: {error.strerror}") from error

    width = max(len("problem"), *map(len, loaded))
    by_error = states_its_error(scheme)
    measure, bound = ("error", "") if by_error else ("r", "r / lower bound  ")
    is_held = certify and any(each.movable or each.controls for _, each in loaded.values())
    bound += "r / held bound  " * is_held
    typer.echo(f"{'problem':{width}}  {measure:>11}  {'selected':>11}  {bound}seconds")
    for name, (path, problem) in loaded.items():
        targets = [out / f"{name}{suffix}" for suffix in suffixes]
        posed = replace(problem, scheme=scheme)
        plan = _solve_and_save(posed, method, seed, path, targets, certify)
        selected = f"{len(plan.selected)} of {problem.users}"
        gap = f"{_gap(plan, plan.lower_bound):>15}  "
        gap += f"{_gap(plan, plan.held_lower_bound):>14}  " * is_held
        value, gap = (plan.error, "") if by_error else (plan.objective, gap)
        typer.echo(f"{name:{width}}  {value:11.6g}  {selected:>11}  {gap}{plan.seconds:7.3f}")
    if is_held:
        typer.echo(
            "The held bound is for the beamformer and the users at the plan's own positions and "
            "controls. Other positions or controls may give a lower r."
        )
    typer.echo(f"Plans are in {out}")


def _check(
    path: Path, problem: "Problem", planner: "Planner", scheme: "Scheme", certify: bool
) -> None:
    from channel_sim.schemes.protocol import SchemeTraits, states_its_error
    from ota_strategy.planners import check_suited
    from ota_strategy.planners.protocol import PlannerTraits
    from ota_strategy.proofs import check_provable

    try:
        if SchemeTraits(scheme).needs_class_shares and problem.class_shares is None:
            raise ValueError("missing field class_shares, which this scheme needs")
        check_suited(planner, problem)
        if certify and states_its_error(scheme):
            raise ValueError("--certify proves r, which does not measure this scheme")
        if certify:
            check_provable(problem)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    if problem.uncertainty and not PlannerTraits(planner).robust:
        warn(
            f"{path}: its channel is uncertain, but this planner takes it for the truth, so the "
            "result is for the estimate alone. By default, pdd and joint plan for the uncertainty"
        )


def _options(assignments: list[str]) -> dict[str, dict[str, Any]]:
    """The options that `--set` gives, by section. One with no section is the planner's."""
    options: dict[str, dict[str, Any]] = {"planner": {}, "transmission": {}}
    if not assignments:
        return options
    from configs.yaml_reader import read_value

    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise BadInput(f"--set {assignment} is not of the form OPTION=VALUE")
        key = key.strip()
        if (flag := key.removesuffix(".name")) in (*options, "seed"):
            raise BadInput(f"--set takes the planner's and the scheme's options; use --{flag}")
        section = "transmission" if key.startswith("transmission.") else "planner"
        option = key.removeprefix(f"{section}.")
        options[section][option] = read_value(f"{section}.{option}", text)
    return options


def _scheme(name: str | None, options: dict[str, Any], planner: "Planner") -> "Scheme":
    from ota_strategy.aggregation.transmission import make_scheme, preferred_scheme

    if name is not None:
        return make_scheme(name, **options)
    if options:
        raise BadInput(f"transmission.{next(iter(options))} is an option: give --transmission too")
    return preferred_scheme(planner)


def _solve_and_save(
    problem: "Problem",
    planner: "Planner",
    seed: int,
    source: Path,
    targets: list[Path],
    proves: bool,
) -> "Plan":
    from ota_strategy import certify, save_plan, solve

    try:
        plan = solve(problem, planner, seed=seed)
        plan = certify(problem, plan) if proves else plan
    # Any other type is a fault in the planner's code, and its author needs the traceback.
    except (ValueError, RuntimeError) as error:
        raise RunFailed(f"{source}: {error}") from error
    note = problem.region and problem.region.fixed_array_note(problem.antennas)
    if note and plan.positions is not None and (plan.positions == problem.fixed_layout()).all():
        warn(f"{source}: {note}")
    if plan.metrics.get("limit_met") == 0:
        warn(f"{source}: {plan.stop_reason}")
    for target in targets:
        try:
            save_plan(plan, target)
        except OSError as error:
            raise RunFailed(f"cannot write {target}: {error.strerror}") from error
    return plan


def _gap(plan: "Plan", bound: float | None) -> str:
    """The plan's r as a multiple of a lower bound, if it has that bound."""
    if bound is None:
        return ""
    ratio = 1.0 if plan.objective == bound else plan.objective / bound if bound > 0 else math.inf
    return f"{ratio:.3f}"
