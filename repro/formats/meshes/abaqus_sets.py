"""The element sets and surfaces of an Abaqus deck."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from .keywords import Keyword

Member = tuple[str, int, int | None]  # an instance, the label of its element, and perhaps one side of that
Instances = Mapping[str, tuple[Collection[int], list[Keyword]]]  # the labels of each one's elements, and its sets


def groups_of(instances: Instances) -> dict[str, list[Member]]:
    """A part's set is INSTANCE.SET, and also SET over all instances. An instance is a group too."""
    sets: dict[str, dict[Member, None]] = defaultdict(dict)  # by the name in capitals, as Abaqus ignores case
    groups: dict[str, list[Member]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for instance, (labels, keywords) in sorted(instances.items(), key=lambda each: not each[0]):
        prefix = instance and f"{instance}."
        if instance:
            groups[instance] += [(instance.upper(), label, None) for label in labels]
        for keyword in keywords:
            name = keyword.options.get("ELSET" if keyword.name == "ELSET" else "NAME", "")
            members = _members(keyword, keyword.options.get("INSTANCE", instance).upper(), sets, instances)
            if keyword.name == "ELSET":
                sets[(prefix + name).upper()] |= dict.fromkeys(members)
            if "INTERNAL" not in keyword.options:
                for each in dict.fromkeys([name, prefix + name]):
                    groups[spellings.setdefault(each.upper(), each)] += members
    return groups


def _members(
    keyword: Keyword, instance: str, sets: dict[str, dict[Member, None]], instances: Instances
) -> list[Member]:
    def named(word: str) -> list[Member]:
        word = f"{instance}.{word}" if instance else word
        owner, _, label = word.rpartition(".")
        return [(owner, int(label), None)] if label.isdigit() else list(sets.get(word, ()))

    rows = [[cell.strip().replace('"', "") for cell in line.upper().split(",")] for line in keyword.lines]
    if "GENERATE" in keyword.options:
        spans = [range(first, last + 1, step or 1) for first, last, step in keyword.numbers(3).astype(int).tolist()]
        labels = next((own for name, (own, _) in instances.items() if name.upper() == instance), ())
        inside = (span if len(span) < len(labels) else filter(span.__contains__, labels) for span in spans)
        return [(instance, label, None) for span in inside for label in span]
    if keyword.name == "ELSET":
        return [member for row in rows for word in row if word for member in named(word)]
    if keyword.options.get("TYPE", "ELEMENT").upper() != "ELEMENT":
        return []
    sides = [int(row[1][1]) - 1 if len(row) > 1 and re.fullmatch("S[1-6]", row[1]) else None for row in rows]
    return [(owner, label, side) for row, side in zip(rows, sides, strict=True) for owner, label, _ in named(row[0])]
