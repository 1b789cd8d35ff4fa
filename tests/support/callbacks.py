"""A model function that has a first derivative and no second."""

import casadi as ca


class Square(ca.Callback):
    def __init__(self, name="square"):
        super().__init__()
        self.construct(name, {})

    def eval(self, arguments):
        return [arguments[0] ** 2]

    def has_jacobian(self):
        return True

    def get_jacobian(self, name, inputs, outputs, options):
        self.slope = Slope(name)
        return self.slope


class Slope(Square):
    def get_n_in(self):
        return 2

    def eval(self, arguments):
        return [2 * arguments[0]]

    def has_jacobian(self):
        return False
