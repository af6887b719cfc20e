"""Hadamard matrices by Paley's two constructions and by doubling."""

from math import isqrt

Matrix = list[list[int]]


def _prime(number: int) -> bool:
    return number > 1 and all(number % divisor for divisor in range(2, isqrt(number) + 1))


def constructible(order: int) -> bool:
    if order < 4 or order % 4:
        return order in (1, 2)
    return (
        _prime(order - 1)
        or (order % 8 == 4 and _prime(order // 2 - 1))
        or constructible(order // 2)
    )


def next_order(least: int) -> int:
    return next(order for order in range(max(least, 4), 2 * least + 5) if constructible(order))


def hadamard(order: int) -> Matrix:
    """A matrix of 1 and -1 with orthogonal lines, the first all ones."""
    if order == 1:
        return [[1]]
    if order > 2 and _prime(order - 1):
        core = _conference(order - 1, -1)
        matrix = [[value + (i == j) for j, value in enumerate(line)] for i, line in enumerate(core)]
    elif constructible(order // 2):
        half = hadamard(order // 2)
        matrix = [line + line for line in half] + [line + [-v for v in line] for line in half]
    else:
        blocks = {0: ((1, -1), (-1, -1)), 1: ((1, 1), (1, -1)), -1: ((-1, -1), (-1, 1))}
        core = _conference(order // 2 - 1, 1)
        matrix = [
            [v for value in line for v in blocks[value][half]] for line in core for half in (0, 1)
        ]
    return [[value * sign for value, sign in zip(line, matrix[0], strict=True)] for line in matrix]


def _conference(prime: int, edge: int) -> Matrix:
    squares = {number * number % prime for number in range(1, prime)}
    character = [0] + [1 if number in squares else -1 for number in range(1, prime)]
    body = [[edge, *(character[(j - i) % prime] for j in range(prime))] for i in range(prime)]
    return [[0] + [1] * prime, *body]
