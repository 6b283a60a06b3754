"""Simulate a dense bilinear system by precomputed steps.

The pieces of the inputs, cut at the output times, are the steps. While the inputs in N hold still, a step is a matrix
exponential, which is exact however stiff the system is and however fast it rings. Where they move, a step is a
polynomial in them, and a second run with fewer terms confirms the result.

    integrator.py   which runs it takes, and the checks of its results
    plants.py       the systems as stacks of dense matrices, without E
    run.py          some plants through all windows of a forcing
    steps.py        the steps of a window, and their division into rungs
    speeds.py       which plants can share a plan
    plan.py         the cheapest way through those steps, by the counts in costs.py
    terms.py        which terms the polynomials have
    ladder.py       the matrices of the steps, by scaling and squaring
    march.py        from step to step: by the kernel in compiled.py, or in the long blocks of blocks.py
"""
