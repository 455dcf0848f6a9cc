"""A placebo's messages: each field held at the value that is typical of its link."""

import base64
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from intercell.arrays import Floats
from intercell.schemes.fields import Round
from intercell.schemes.interface import Values
from intercell.signaling.codec import Codec

Link = tuple[int, int, int]  # the round, the sender and the receiver


class TypicalField(BaseModel):
    """A field's values, in a form that JSON and msgpack both keep to the bit, infinity included."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    scale: str
    shape: tuple[int, ...]
    float64_base64: str

    @classmethod
    def of(cls, scale: str, samples: Sequence[Floats]) -> "TypicalField":
        array = _typical(scale, samples)
        text = base64.b64encode(array.astype("<f8").tobytes()).decode()
        return cls(scale=scale, shape=array.shape, float64_base64=text)

    @property
    def array(self) -> Floats:
        return np.frombuffer(base64.b64decode(self.float64_base64), "<f8").reshape(self.shape)


class TypicalMessage(BaseModel):
    """What one link typically carries in one round."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    link: Link
    fields: dict[str, TypicalField]

    @classmethod
    def of(cls, link: Link, declared: Round, samples: Sequence[Values]) -> "TypicalMessage":
        fields = {
            name: TypicalField.of(field.scale, [sample[name] for sample in samples])
            for name, field in declared.fields.items()
        }
        return cls(link=link, fields=fields)

    def payload(self, codec: Codec, users: int) -> bytes:
        """Return it encoded in this drop's shapes. Further users are like the last one."""
        fields = {}
        for name, field in self.fields.items():
            array = field.array
            for axis, size in enumerate(codec.arrays[name][0]):
                array = array.take(np.arange(size), axis, mode="clip")
            fields[name] = np.array(
                [np.minimum(array, users - 1) if field.scale == "user" else array]
            )
        return codec.encode(fields, 1)[0][0]


def why_no_placebo(rounds: Sequence[Round]) -> str | None:
    """Return why a scheme with these rounds has no placebo, if so."""
    if not rounds:
        return "it sends nothing, and so is its own placebo"
    granted = (f for r in rounds if r.route == "from-coordinator" for f in r.fields.values())
    if any(field.scale == "user" for field in granted):
        return "its coordinator grants users, and no user is typical of a subcarrier"
    return None


def typical_over_drops(drops: Iterable[list[TypicalMessage]]) -> list[TypicalMessage]:
    """Return the typical message of each link, from those that it had in each drop."""
    by_link: dict[Link, list[TypicalMessage]] = defaultdict(list)
    for message in chain.from_iterable(drops):
        by_link[message.link].append(message)
    return [
        TypicalMessage(
            link=link,
            fields={
                name: TypicalField.of(field.scale, [own.fields[name].array for own in messages])
                for name, field in messages[0].fields.items()
            },
        )
        for link, messages in by_link.items()
    ]


def _typical(scale: str, samples: Sequence[Floats]) -> Floats:
    """Return, element by element, the mean on a linear scale, and on any other the lower median.

    A logarithmic field spans decades and may hold zero or infinity, where a mean says little.
    """
    # Drops can differ in their users. An element counts in the samples that have it.
    shape = np.max([sample.shape for sample in samples], axis=0).astype(int)
    stack = np.full((len(samples), *shape), np.nan)
    for place, sample in enumerate(samples):
        part: tuple[Any, ...] = (place, *map(slice, sample.shape))
        stack[part] = sample
    counts = (~np.isnan(stack)).sum(0)
    ascending = np.sort(stack, axis=0)
    median: Floats = np.take_along_axis(ascending, (counts[None] - 1) // 2, axis=0)[0]
    if scale != "linear":
        return np.asarray(median)
    # About the median, so that a constant stays itself to the last bit.
    return np.asarray(median + np.nansum(stack - median, axis=0) / counts)
