"""Assemble terms and data into a standardised program, and map its solution back to units."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, location_and_spread
from qgrowth.formula import Sample, Values
from qgrowth.program.identify import Coordinates, identify
from qgrowth.program.program import PenalisedBlock, Program
from qgrowth.program.restrictions import GAP, Restrictions
from qgrowth.response import Recorded, Response
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.terms.box import Box, has_gradual_gap, lowest_on_box
from qgrowth.terms.rows import Rows, add, stack
from qgrowth.terms.term import Penalty, Term, column_slices, design_rows


@dataclass(frozen=True, eq=False)
class StandardisedModel:
    """A standardised `program`, with the units that were taken out of it."""

    program: Program
    terms: tuple[Term, ...]
    coordinates: Coordinates
    y_centre: float
    y_unit: float
    weight_unit: float
    lam_units: Array
    """For each penalty: the user's `lam` that the solver calls 1."""

    @property
    def penalised(self) -> list[tuple[Term, Penalty]]:
        """One entry for each of the program's blocks, so two for a surface."""
        return [(term, penalty) for term in self.terms for penalty in term.penalties]

    @property
    def loss_unit(self) -> float:
        return self.y_unit * self.weight_unit

    def standardised(self, values: Array) -> Array:
        """From the fitting scale to the solver's."""
        return (values - self.y_centre) / self.y_unit

    def coefficients(self, solved: Array) -> Array:
        """From (programs, solver's columns) to (terms' coefficients, programs) in y's units."""
        coefs = self.y_unit * self.coordinates.to_terms(solved[:, : self.program.n_coefs].T)
        coefs[0] += self.y_centre
        return coefs

    def reported_coefficients(self) -> tuple[tuple[str, ...], sparse.csr_array]:
        """The names of `params`, and the map to them from the terms' coefficients.

        As in R, a smooth that shares its constant is measured from its first coefficient.
        """
        terms = self.terms
        slices = column_slices(terms)
        names: list[str] = []
        rows = []
        for term, columns, dropped in zip(terms, slices, self.coordinates.dropped, strict=True):
            own = Rows.diagonal(np.ones(term.size)).shifted(columns.start)
            if dropped and term.penalties[0].spec.dropc:
                own = add([own[1:], own[:1].scaled(-1)])
            names += term.names[: len(own)]
            rows.append(own)
        return tuple(names), stack(rows, slices[-1].stop)


def assemble(
    sample: Sample,
    terms: tuple[Term, ...],
    response: Response,
    *,
    ordered: bool,
    solver: str | None,
    pinned: Values | None = None,
) -> StandardisedModel:
    """Build the rows of the program. `ordered` adds those that non-crossing needs.

    `pinned` holds the features at places where constraints may hold the curves to one value.
    """
    slices = column_slices(terms)
    n_coefs = slices[-1].stop

    # Take the units out of the weights and the response.
    y = response.on_fitting_scale(sample.y)
    weights = sample.sampling.relative_weights
    weight_unit = float(sample.weights.mean())
    centre, y_unit = location_and_spread(y, weights)
    has_intercept = not terms[0].bases
    if not has_intercept:
        # Nothing could add the centre back to the curves.
        centre = 0.0

    # The rows of the observations, of each penalty and its shapes, and of the order.
    observations = design_rows(terms, sample.values, len(y))
    penalised = [(i, penalty) for i, term in enumerate(terms) for penalty in term.penalties]
    penalty_rows, shape_rows, row_units = _penalty_and_shape_rows(penalised, slices)
    box = lowest_on_box(terms, sample.layout, pinned) if ordered else Box(n_coefs)
    totals = np.repeat([0.0, 1.0], [sum(map(len, box.auxiliary)), sum(map(len, box.totals))])
    rows = [observations, *penalty_rows, *shape_rows, *box.auxiliary, *box.totals]

    # The solver works in coordinates in which every coefficient is identified.
    coordinates = identify(terms, sample, stack([observations], n_coefs), weights)
    matrix = stack(rows, box.width) @ _with_auxiliaries(coordinates.expand, box.width - n_coefs)

    # The loss has the units of y, and a penalty those of y to its own power.
    powers = np.array([_power(penalty) for _, penalty in penalised])
    lam_units = weight_unit * y_unit / (y_unit * row_units) ** powers

    # Curves that must share a value, as at a bound, cannot also keep a gap.
    may_meet = not coordinates.has_constant or pinned is not None or response.bounded
    n_penalty_rows = sum(map(len, penalty_rows))
    restrictions = Restrictions(
        matrix[len(y) + n_penalty_rows :],
        sum(map(len, shape_rows)),
        totals,
        gap=0.0 if may_meet else GAP,
    )
    low, high = ((limit - centre) / y_unit for limit in response.censoring_limits())
    program = Program(
        BatchSolver(matrix, len(y), solver),
        Recorded((y - centre) / y_unit, (low, high)),
        sample.sampling,
        coordinates.expand.shape[1],
        _blocks(penalised, coordinates, [ordered and has_gradual_gap(term) for term in terms]),
        n_penalty_rows,
        restrictions,
    )
    return StandardisedModel(program, terms, coordinates, centre, y_unit, weight_unit, lam_units)


def _power(penalty: Penalty) -> float:
    """The power of the differences in a penalty, once any adaptive weights are counted."""
    return 1 - penalty.spec.ad if penalty.spec.penalty == "l1" else 2


def _penalty_and_shape_rows(
    penalised: list[tuple[int, Penalty]], slices: list[slice]
) -> tuple[list[Rows], list[Rows], Array]:
    """Each penalty's rows and shape rows, scaled to about unit length, and the penalty's scale."""
    units = _row_units([penalty for _, penalty in penalised])
    penalty_rows = []
    shape_rows = []
    for place, penalty in penalised:
        first = slices[place].start
        penalty_rows.append(penalty.rows.scaled(1 / units[penalty.group]).shifted(first))
        shape_rows.append(penalty.shape.scaled(float(np.mean(penalty.column_scale))).shifted(first))
    return penalty_rows, shape_rows, np.array([units[penalty.group] for _, penalty in penalised])


def _row_units(penalties: list[Penalty]) -> dict[str, float]:
    """For each group, the typical length of its penalty rows in the solver's coordinates."""
    units = {}
    for penalty in penalties:
        response = np.broadcast_to(penalty.column_scale, len(penalty.null_space))
        lengths = np.linalg.norm(penalty.rows.values / response[penalty.rows.columns], axis=1)
        lengths = np.sort(lengths[lengths > 0])
        units[penalty.group] = float(lengths[len(lengths) // 2]) if len(lengths) else 1.0
    return units


def _with_auxiliaries(expand: sparse.csr_array, count: int) -> sparse.csr_array:
    """The map `expand`, extended by `count` auxiliary variables that it leaves as they are."""
    if count == 0:
        return expand
    steps = np.arange(count, dtype=expand.indices.dtype)
    return sparse.csr_array(
        (
            np.append(expand.data, np.ones(count)),
            np.append(expand.indices, expand.shape[1] + steps),
            np.append(expand.indptr, expand.indptr[-1] + steps + 1),
        ),
        shape=(expand.shape[0] + count, expand.shape[1] + count),
    )


def _blocks(
    penalised: list[tuple[int, Penalty]], coordinates: Coordinates, gradual_gaps: list[bool]
) -> tuple[PenalisedBlock, ...]:
    groups = list(dict.fromkeys(penalty.group for _, penalty in penalised))
    directions = Counter(place for place, _ in penalised)
    blocks = []
    rows = shape_rows = slice(0, 0)
    for place, penalty in penalised:
        # Each block's rows follow those of the one before.
        rows = slice(rows.stop, rows.stop + len(penalty.rows))
        shape_rows = slice(shape_rows.stop, shape_rows.stop + len(penalty.shape))
        blocks.append(
            PenalisedBlock(
                columns=coordinates.columns[place],
                rows=rows,
                shape_rows=shape_rows,
                squared=penalty.spec.penalty != "l1",
                null_dimension=penalty.null_space.shape[1] - coordinates.dropped[place],
                own_constant=place in coordinates.own_constants,
                group=groups.index(penalty.group),
                complexity=penalty.complexity,
                adaptivity=penalty.spec.ad,
                directions=directions[place],
                gradual_gap=gradual_gaps[place],
            )
        )
    return tuple(blocks)
