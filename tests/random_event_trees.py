"""Small random event trees as Open-PSA, and their importances by listing every state."""

import itertools
from typing import NamedTuple

import numpy as np


class EventTree(NamedTuple):
    model: str
    probabilities: dict[str, float]
    importances: dict[str, dict[str, float]]
    """Each event's Birnbaum importance in each sequence."""
    frequencies: dict[str, float]


def random_event_tree(seed, low=1e-3, high=0.05, events=7, systems=3):
    """A path ends in OK unless the last of the `systems` fails. Some paths share a sequence."""
    rng = np.random.default_rng(seed)
    names = ["IE", *(f"E{number}" for number in range(events))]
    chances = np.exp(rng.uniform(np.log(low), np.log(high), len(names)))
    states = np.array(list(itertools.product([False, True], repeat=len(names))))
    gates = []

    def gate(depth):
        """Define a gate, and return its name and its value in each state."""
        picked = rng.choice(range(1, len(names)), rng.integers(2 - depth, 3), replace=False)
        inputs = [(f'<basic-event name="{names[at]}"/>', states[:, at]) for at in picked]
        inputs += [gate(depth - 1) for _ in range(depth * (2 - len(picked) // 2))]
        kind = rng.choice(["and", "or"])
        formula = "".join(reference for reference, _ in inputs)
        name = f"G{len(gates)}"
        gates.append(f'<define-gate name="{name}"><{kind}>{formula}</{kind}></define-gate>')
        combine = np.all if kind == "and" else np.any
        return f'<gate name="{name}"/>', combine([value for _, value in inputs], axis=0)

    def system():
        if (depth := rng.integers(-1, 2)) >= 0:
            return gate(depth)
        at = rng.integers(1, len(names))
        return f'<basic-event name="{names[at]}"/>', states[:, at]

    failures, sequences = [system() for _ in range(systems)], {}

    def branch(level, reached, failed):
        if level == systems:
            name = f"CD{rng.integers(9)}" if failed else "OK"
            sequences[name] = sequences.get(name, False) | reached
            return f'<sequence name="{name}"/>'
        reference, fails = failures[level]
        working = branch(level + 1, reached & ~fails, False)
        failing = branch(level + 1, reached & fails, True)
        return (
            f'<fork functional-event="F{level}"><path state="works"><collect-formula>'
            f"<not>{reference}</not></collect-formula>{working}</path>"
            f'<path state="fails"><collect-formula>{reference}</collect-formula>'
            f"{failing}</path></fork>"
        )

    forks = branch(0, states[:, 0], False)
    model = "".join(
        [
            '<opsa-mef><define-initiating-event name="Trip" event-tree="T"/>',
            '<define-event-tree name="T">',
            *(f'<define-functional-event name="F{level}"/>' for level in range(systems)),
            *(f'<define-sequence name="{name}"/>' for name in sequences),
            '<initial-state><collect-formula><basic-event name="IE"/></collect-formula>',
            f"{forks}</initial-state></define-event-tree>",
            f'<define-fault-tree name="F">{"".join(gates)}</define-fault-tree><model-data>',
            *(
                f'<define-basic-event name="{name}"><float value="{chance}"/></define-basic-event>'
                for name, chance in zip(names, chances, strict=True)
            ),
            "</model-data></opsa-mef>",
        ]
    )
    each = np.where(states, chances, 1 - chances)
    weights = each.prod(axis=1)
    slopes = weights[:, None] / each * np.where(states, 1, -1)
    return EventTree(
        model,
        dict(zip(names, chances, strict=True)),
        {name: dict(zip(names, hit @ slopes, strict=True)) for name, hit in sequences.items()},
        {name: hit @ weights for name, hit in sequences.items()},
    )
