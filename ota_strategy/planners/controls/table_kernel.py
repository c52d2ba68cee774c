"""The compiled choice of one element's place from a table of candidates."""

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry
from ota_strategy.planners.kernels.relocation import PENALTY
from ota_strategy.planners.kernels.state import BoolArray, SingleArray, energy, modulus, power
from ota_strategy.planners.kernels.waves import single

# Two columns of a table resemble each other if their correlation is above this.
_ALIKE = 0.7
# Sums are taken over so many columns at a time, which then stay in the fastest cache.
_BLOCK = 2048


@compiled_entry
def best_candidate(
    table: SingleArray,
    free: BoolArray,
    rest: ComplexArray,
    factors: FloatArray,
    targets: FloatArray,
    coupling: complex,
    luck: FloatArray,
    banned: ComplexArray,
) -> tuple[int, complex]:
    """The free candidate that most lowers sum_u max(0, target_u - |z_u|)^2 / PENALTY, or -1.

    The arrivals are z_u = factors_u (rest_u + coupling table_up). A `coupling` of zero is chosen
    too, at the cost of its squared modulus. It is returned with the candidate.

    `table` (users, 2 x candidates) holds real and imaginary parts in turn. All candidates are
    scored to first order. As many as `luck` has entries are then scored exactly, and each one's
    gain is multiplied by its entry. Those whose column resembles `banned` are passed over.
    """
    pulls, before, largest = np.zeros(len(rest), np.complex128), 0.0, 0.0
    for user in range(len(rest)):
        size = modulus(rest[user])
        deficit = max(targets[user] - factors[user] * size, 0.0)
        direction = rest[user].conjugate() / size if rest[user] != 0 else 1 + 0j
        pulls[user] = direction * (deficit * factors[user] / PENALTY)
        before += deficit * deficit / PENALTY
        largest = max(largest, modulus(pulls[user]))
    field = _field(table, pulls, 1 / largest)
    ranked = _shortlist(table, field, free, factors, coupling, banned, len(luck))

    column, best, choice, chosen = np.zeros(len(rest), np.complex128), -np.inf, -1, coupling
    for rank in range(len(ranked)):
        index, load = ranked[rank], 1.0
        for user in range(len(rest)):
            column[user] = complex(table[user, 2 * index], table[user, 2 * index + 1])
            load += (pulls[user] != 0) * power(column[user] * factors[user]) / PENALTY
        free_weight = complex(field[2 * index], -field[2 * index + 1]) * (largest / load)
        weight = free_weight if coupling == 0 else coupling
        gain = before - (coupling == 0) * power(weight)
        for user in range(len(rest)):
            deficit = targets[user] - factors[user] * modulus(rest[user] + weight * column[user])
            gain -= max(deficit, 0.0) ** 2 / PENALTY
        if gain * luck[rank] > best:
            best, choice, chosen = gain * luck[rank], index, weight
    return choice, chosen


@compiled
def _field(table: SingleArray, pulls: ComplexArray, scale: float) -> SingleArray:
    """`scale` times sum_u pulls_u table_up, with real and imaginary parts in turn."""
    columns = table.shape[1]
    field, sums = np.empty(columns, single), np.empty((2, _BLOCK), single)
    for first in range(0, columns, _BLOCK):
        width = min(_BLOCK, columns - first)
        for column in range(width):
            sums[0, column] = sums[1, column] = 0
        for user in range(len(pulls)):
            real, imag = single(scale * pulls[user].real), single(scale * pulls[user].imag)
            for column in range(width if pulls[user] != 0 else 0):
                entry = table[user, np.uint64(first + column)]
                sums[0, column] += real * entry
                sums[1, column] += imag * entry
        for index in range(width // 2):
            even, odd = np.uint64(2 * index), np.uint64(2 * index + 1)
            field[np.uint64(first) + even] = sums[0, even] - sums[1, odd]
            field[np.uint64(first) + odd] = sums[0, odd] + sums[1, even]
    return field


@compiled
def _shortlist(
    table: SingleArray,
    field: SingleArray,
    free: BoolArray,
    factors: FloatArray,
    coupling: complex,
    banned: ComplexArray,
    length: int,
) -> IntArray:
    """The free candidates with the best first-order scores, at most `length` of them."""
    scores, ranked, count = np.zeros(length + 1), np.zeros(length + 1, np.int64), 0
    least, has_ban = -np.inf, energy(banned) > 0
    for index in range(len(free)):
        pulled = complex(field[np.uint64(2 * index)], field[np.uint64(2 * index + 1)])
        score = (coupling * pulled).real if coupling != 0 else power(pulled)
        if score > least and free[index]:
            if has_ban and _resembles(table, index, banned, factors, coupling == 0):
                continue
            rank = count
            while rank > 0 and scores[rank - 1] < score:
                scores[rank], ranked[rank] = scores[rank - 1], ranked[rank - 1]
                rank -= 1
            scores[rank], ranked[rank] = score, index
            count = min(count + 1, length)
            least = scores[length - 1] if count == length else least
    return ranked[:count]


@compiled
def _resembles(
    table: SingleArray, index: int, column: ComplexArray, factors: FloatArray, turns: bool
) -> bool:
    """Whether a candidate gives nearly the signals of `column`; with `turns`, up to a phase."""
    product, first_power, second_power = 0j, 0.0, 0.0
    for user in range(len(column)):
        one = complex(table[user, 2 * index], table[user, 2 * index + 1]) * factors[user]
        other = column[user] * factors[user]
        product += one.conjugate() * other
        first_power, second_power = first_power + power(one), second_power + power(other)
    likeness = np.sqrt(power(product)) if turns else product.real
    return bool(likeness > _ALIKE * np.sqrt(first_power * second_power))
