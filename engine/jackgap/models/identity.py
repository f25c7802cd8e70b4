"""Labelled records, by which a model states what goes into its fingerprint.

They keep the fingerprint apart from the names of our own classes and attributes.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Labelled:
    """Some named inputs of a model. The label, the names and their order are hashed into stores.

    They are spelt out, and not read from a class, so that the class is free to change.
    """

    label: str
    fields: dict[str, object]


def labelled(label: str, item: object, names: str, **others: object) -> Labelled:
    """Collect the attributes ``names`` of ``item``, except where ``others`` give the value."""
    return Labelled(
        label, {k: others[k] if k in others else getattr(item, k) for k in names.split()}
    )


class Unhashed:
    """The base of the caches that an object may hold, and that its fingerprint leaves out."""
