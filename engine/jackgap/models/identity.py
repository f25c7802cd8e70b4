"""How a model states its identity without showing the classes that it is made of."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Labelled:
    """Some named inputs. The label, the names and their order are part of the store's format.

    They are spelt out, and not read from a class, so that the class is free to change.
    """

    label: str
    fields: dict[str, object]


def labelled(label: str, item: object, names: str, **others: object) -> Labelled:
    """The attributes ``names`` of ``item``, except for those that ``others`` stand in for."""
    return Labelled(
        label, {k: others[k] if k in others else getattr(item, k) for k in names.split()}
    )
