"""Feeds batches to derived fields, as a source's reader would."""

import json
import math

import numpy as np

from spcflow.core.batch import Batch, BatchBuilder, lengthened
from spcflow.monitor.monitor_set import wanted_by
from spcflow.sources.derived.deriver import Deriver
from spcflow.spec.derived import with_derivations
from spcflow.spec.loader import monitor_spec
from spcflow.spec.root import Spec
from tests.runtime.fakes import Scripted

NAN = math.nan
GIVEN = {"model": {"type": "iid", "mean": 0, "sigma": 1}}


def spec_of(derived, script=iter, **monitors):
    """By default, with one monitor, of the field `d`."""
    source = Scripted(script=script, endless=False, derived=derived)
    monitors = {
        name: monitor_spec(GIVEN | {"source": "s"} | keys) for name, keys in (monitors or {"d": {}}).items()
    }
    return with_derivations(Spec.model_construct(sources={"s": source}, monitors=monitors))


def wanted(expression, **keys):
    return wanted_by(spec_of({"d": expression}, d=keys).monitors)


def wide(times=None, labels=None, **columns):
    times = None if times is None else np.array(times, float)
    labels = {name: np.array(texts, object) for name, texts in (labels or {}).items()}
    return Batch(tuple(columns), np.array(list(columns.values()), float), times, labels=labels)


def long(messages, **details):
    """Each message is a time, its values, and perhaps its labels."""
    builder = BatchBuilder()
    for message in messages:
        builder.add(*message)
    return builder.build(**details)


def derive(wanted, batches, restarts=False):
    deriver, found = Deriver(wanted), []
    for batch in batches:
        if restarts:
            deriver = Deriver(wanted, json.loads(json.dumps(deriver.stored())))
        found.append(deriver.add_to(batch))
    return found + list(filter(None, [deriver.finish()]))


def samples(batches, field="d", label=None):
    """A field's times and values, with None for a missing one, and perhaps a label's text."""
    found = []
    for batch in batches:
        batch = lengthened(batch) if batch.tags is None else batch
        for row in np.flatnonzero(batch.tags == batch.fields.index(field)) if field in batch.fields else ():
            numbers = NAN if batch.times is None else batch.times[row], batch.values[0, row]
            plain = tuple(None if math.isnan(number) else float(number) for number in numbers)
            found.append(plain + ((batch.labels[label][row],) if label else ()))
    return found


def values(expression, *batches, **keys):
    return [value for _, value in samples(derive(wanted(expression, **keys), batches))]


def notes(batches):
    return " ".join(note for batch in batches for note in batch.notes)
