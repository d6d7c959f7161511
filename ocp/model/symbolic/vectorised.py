"""A function of scalars, rewritten so that each of its operations takes many points at once."""

import casadi as ca

from ocp.runtime.caches import cached
from ocp.runtime.deadline import keep_time

_SECONDS_PER_OPERATION = 5e-6  # to make a function of them, which cannot be interrupted


@cached(8)
def vectorised(target: ca.Function, count: int, shared: tuple[bool, ...]) -> ca.Function:
    """The same as `target.map`, which interprets every operation anew for each point. This runs several
    times as fast, but takes as long to make as a thousand points take to evaluate."""
    inputs = [ca.MX.sym("x", target.nnz_in(index), 1 if one else count) for index, one in enumerate(shared)]
    given = [ca.horzsplit(each.T) for each in inputs]
    found: list[dict[int, ca.MX]] = [{} for _ in range(target.n_out())]
    work: dict[int, ca.MX] = {}
    expressions = target.instructions_sx()
    for index in range(target.n_instructions()):
        keep_time()
        operation, sources = target.instruction_id(index), target.instruction_input(index)
        places = target.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            value = ca.densify(work[sources[0]])
            found[places[0]][places[1]] = ca.repmat(value, count // value.numel(), 1)
        elif operation == ca.OP_INPUT:
            work[places[0]] = given[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            work[places[0]] = ca.MX(target.instruction_constant(index))
        elif operation == ca.OP_CALL:  # a series: one number from another
            time = ca.densify(work[sources[0]])
            work[places[0]] = expressions[index].which_function().map(time.numel())(time.T).T
        else:
            apply = ca.MX.unary if len(sources) == 1 else ca.MX.binary
            work[places[0]] = apply(operation, *(work[source] for source in sources))
    keep_time(_SECONDS_PER_OPERATION * target.n_instructions())
    outputs = [ca.horzcat(ca.MX(count, 0), *(each[entry] for entry in sorted(each))).T for each in found]
    return ca.Function(target.name(), inputs, outputs)
