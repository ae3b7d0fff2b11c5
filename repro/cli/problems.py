"""`repro plan` and `repro build`."""

from argparse import Namespace

from ..problem import workflow
from ..problem.description import read_problem
from ..runtime.deadline import Deadline
from .workers import executor_for


def plan(options: Namespace) -> None:
    print(workflow.write_plan(read_problem(options.problem), options.out))


def build(options: Namespace) -> int:
    """After Ctrl-C the best model so far is saved, and the status still tells a script that the user stopped it."""
    problem = read_problem(options.problem)
    deadline = Deadline(problem.time_limit, interruptible=True)
    with executor_for(options.jobs, options.scheduler) as executor:
        print(workflow.build(problem, options.out, executor, deadline))
    return 130 if deadline.interrupted else 0
