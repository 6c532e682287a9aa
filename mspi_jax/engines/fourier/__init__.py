"""Guaranteed bounds on colour probabilities, for systems that have too many histories to list.

The index is a sum of independent factors, so its characteristic function φ is the product of
theirs. The work therefore grows with the modes, and not with the number of histories. Vaaler's
(1985) trigonometric polynomial lies within a Fejér kernel of a step, everywhere. The means of both
are finite sums over φ. They give an estimate of P(index ≤ cut) and a bound on its error.

The files, in the order in which they run:

- `factors.py` turns a system's counts into independent factors.
- `laws.py` picks the laws that a group of scenarios needs, and `rooms.py` says how many failures
  each large component may have.
- `plan.py` lays those out in arrays. Up to here no prior is used, so this is done once.
- `cut.py` puts one prior's values on the plan, with the bounds of `tails.py` on what lies far out.
- `kernel.py` computes the sums, or `large_components.py` where it must. Both build on `phi.py`.
- `bounds.py` runs all this, and adds frequencies until the error is small enough.
"""
