"""The adjoint method: collocation's program, with the states eliminated from each Newton step.

A sweep back in time carries the costates, and one forwards the states. The work is in dense blocks of one
interval each, where IPOPT's general sparse solver would be many times slower.

method -> interior (the iteration) -> riccati or lumped (one step) -> condensing -> stages (the blocks)
"""
