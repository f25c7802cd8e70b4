"""A neighbour of the model file."""


def penalty():
    return 3.0
