"""What templates may cost before one graph of the whole model is the better choice.

The unit is one operand of the tape, with all that CasADi spends on it in a graph of the whole model.
"""

from __future__ import annotations

# To build the program, each template, and each of its instructions.
PER_PROGRAM, PER_TEMPLATE, PER_INSTRUCTION = 4000, 800, 40
# Templates repeat what several terms share, and all the variables of a term may meet in its Hessian. Each of
# these may take so many numbers for each operand.
MAX_GROWTH = 16


class Unsuitable(Exception):
    """The model repeats too little, or shares too much."""


class Budget:
    def __init__(self, operands: int) -> None:
        self._time, self._room = operands, MAX_GROWTH * operands

    def spend(self, time: int = 0, room: int = 0) -> None:
        self._time -= time
        self._room -= room
        if self._time < 0 or self._room < 0:
            raise Unsuitable
