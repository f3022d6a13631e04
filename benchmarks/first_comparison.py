"""A first `compare` of the whole catalogue, against the release."""

from .first_calls import against_release


def run():
    yield against_release("compare", "A first `compare` on `itraxx-s9-5y`")
