import gc
import weakref

from cases import sir

import ocp
from ocp.model.equations import equations_of
from ocp.problem.problem import definition_of
from ocp.runtime.caches import cached, clear_caches
from ocp.solvers.collocation.program import Program
from ocp.solvers.nlp.kernels import Kernels


def test_calls_with_one_key_share_a_result_until_it_is_cleared():
    first, other = cached(2, key=len)(list), cached(2)(list)
    kept = other("ab")
    assert first("ab") is first("cd")
    clear_caches(first)
    assert first("cd") == ["c", "d"]
    assert other("ab") is kept


def test_clearing_frees_all_that_a_solve_has_built():
    problem = sir(minimize={"only here": "integral(I + u^2)"})
    assert ocp.solve(problem).status == "optimal"
    equations = weakref.ref(equations_of(definition_of(problem)))
    built = [weakref.ref(each) for each in gc.get_objects() if type(each) in (Program, Kernels)]
    gc.collect()
    assert equations() is not None and any(each() for each in built)
    clear_caches()
    gc.collect()
    assert equations() is None
    assert not any(each() for each in built)
