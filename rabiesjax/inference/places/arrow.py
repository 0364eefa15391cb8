"""Linear algebra for a fit of many places, at a cost that grows only in proportion to their number.

The unknowns are some *shared* numbers s, and a few *local* numbers u[p] for each place p. Near a point, the loss is
about quadratic in the steps from there. No place's local numbers meet another's, so its matrix has the shape of an
arrow:

    | corner     edge[0]    edge[1]   ... |        | gradient          |
    | edge[0].T  blocks[0]                |        | local_gradient[0] |
    | edge[1].T             blocks[1]     |        | local_gradient[1] |
    | ...                             ... |        | ...               |

Each place's numbers can be eliminated by inverting its own small block. What is left for the shared numbers is the
Schur complement,

    complement = corner - sum over p of edge[p] @ inverse(blocks[p]) @ edge[p].T,

from which the Newton step, the determinant and normal draws all follow (Boyd and Vandenberghe 2004, Convex
Optimization, appendix C.4). In `einsum`, p is a place, k and l are shared numbers, o, a and b local ones, and n a draw.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Shared = Float[np.ndarray, "... free"]
Local = Float[np.ndarray, "... places local"]


class _Eliminated(NamedTuple):
    """An arrow after its local numbers have been eliminated."""

    inverses: Float[np.ndarray, "places local local"]
    """Of the blocks."""
    following: Float[np.ndarray, "places free local"]
    """How far each place's best local numbers fall when a shared number rises by 1."""
    complement: Float[np.ndarray, "free free"]


class ArrowSystem(NamedTuple):
    """A quadratic in the shared and the local numbers, by its gradient and the three parts of its symmetric matrix."""

    gradient: Shared
    local_gradient: Local
    corner: Float[np.ndarray, "free free"]
    edge: Float[np.ndarray, "places free local"]
    blocks: Float[np.ndarray, "places local local"]

    def plus_diagonal(self, shared: np.ndarray | float, local: np.ndarray | float) -> "ArrowSystem":
        """The same quadratic with these added to its matrix's diagonal: one for all numbers of a kind, or one each."""
        return self._replace(
            corner=self.corner + np.eye(len(self.corner)) * shared,
            blocks=self.blocks + np.eye(self.blocks.shape[-1]) * np.asarray(local)[..., None],
        )

    def _eliminated(self) -> _Eliminated:
        inverses = np.linalg.inv(self.blocks)
        following = self.edge @ inverses
        complement = self.corner - np.einsum("pko,plo->kl", following, self.edge)
        return _Eliminated(inverses, following, complement)

    def newton_step(self) -> tuple[Shared, Local]:
        """The steps in the shared and the local numbers that lead to the quadratic's minimum."""
        inverses, following, complement = self._eliminated()
        reduced_gradient = self.gradient - np.einsum("pko,po->k", following, self.local_gradient)
        shared = -np.linalg.solve(complement, reduced_gradient)
        if_shared_stayed = -np.einsum("pab,pb->pa", inverses, self.local_gradient)
        return shared, if_shared_stayed - np.einsum("pko,k->po", following, shared)

    def gain(self) -> float:
        """By how much the Newton step lowers the quadratic."""
        shared, local = self.newton_step()
        return float(-(self.gradient @ shared + np.sum(self.local_gradient * local)) / 2)

    def log_determinant(self) -> float:
        """Of the whole matrix, whose determinant is the product of the blocks' and the complement's."""
        of_blocks = np.linalg.slogdet(self.blocks).logabsdet.sum()
        of_complement = np.linalg.slogdet(self._eliminated().complement).logabsdet
        return float(of_blocks + of_complement)

    def scatter(self, random: np.random.Generator, count: int) -> tuple[Shared, Local]:
        """`count` normal draws about 0, with this matrix as their precision.

        The shared numbers are drawn from their marginal, whose precision is the complement, and then each place's
        numbers given those. Matrices are made symmetric again first, since inverting leaves rounding errors.
        """
        inverses, following, complement = self._eliminated()
        shared_root = np.linalg.inv(np.linalg.cholesky((complement + complement.T) / 2))
        shared = random.normal(size=(count, len(shared_root))) @ shared_root
        local_roots = np.linalg.cholesky((inverses + inverses.swapaxes(1, 2)) / 2)
        noise = random.normal(size=(count, *self.local_gradient.shape))
        if_shared_stayed = np.einsum("pab,npb->npa", local_roots, noise)
        return shared, if_shared_stayed - np.einsum("pko,nk->npo", following, shared)
