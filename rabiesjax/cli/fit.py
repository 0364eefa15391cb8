"""`rabiesjax fit`."""

from pathlib import Path

from rabiesjax.base.errors import InputError
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Cluster, Compute, Dynamics, Names, Output, Seed
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading
from rabiesjax.cli.unfinished import kept_until_done


def command(
    recipe: str = "ega",
    /,
    *,
    data: Path | None = None,
    dynamics: Dynamics = None,
    by: str | None = None,
    starts: int = 256,
    seed: Seed = 0,
    derive: Names = (),
    cluster: Cluster = None,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Fit a model to counts, with intervals and warnings.

    Example: `rabiesjax fit ega --data my_cases.csv --out results`

    Parameters
    ----------
    recipe
        A bundled recipe, a TOML file, or the result.json of a fit to repeat.
    data
        Your own counts, in place of the recipe's. A blank is a missing count.
    by
        A column, such as district: fit each of its values by itself. Run it again to resume.
    starts
        How many searches to run, spread over the bounds.
    derive
        More numbers to give an interval for: STATE@TIME, peak:STATE@TIME or total:FLOW@TIME, in time since the start.
    """
    name = Path(recipe).stem
    folder = output.folder(name, "fit") if by is None else output.folder(f"{name}-by-{by}", "groups")
    with kept_until_done(folder) as keep:
        with compute.running() as stages:
            from rabiesjax.problem.places.places import Places
            from rabiesjax.workflows.fit import fit_result
            from rabiesjax.workflows.groups import GroupOptions, clear_pending, fit_groups
            from rabiesjax.workflows.inputs import load_recipe
            from rabiesjax.workflows.many_places import fit_places

            if by is not None:
                result = fit_groups(
                    recipe,
                    by,
                    data,
                    reading.options(),
                    folder,
                    GroupOptions(starts, seed, derive),
                    dynamics=dynamics,
                    cluster=cluster,
                    stage=stages.begin,
                )
            else:
                problem = load_recipe(recipe, data, dynamics=dynamics, **reading.options())
                output.check_room(folder, "fit", "fit of places" if isinstance(problem, Places) else "fit of one place")
                if not isinstance(problem, Places):
                    result = fit_result(
                        problem, starts=starts, seed=seed, derive=derive, cluster=cluster, stage=stages.begin, keep=keep
                    )
                elif derive:
                    raise InputError("--derive is for one place. Leave it out, or use --by without [places].")
                else:
                    result = fit_places(problem, starts, seed, cluster=cluster, stage=stages.begin)
        output.deliver(result, folder)
    if by is not None:
        clear_pending(folder)
